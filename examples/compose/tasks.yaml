# The broker and the result backend come from CELERY_BROKER_URL and CELERY_RESULT_BACKEND.
version: 1
name: reports
http:
  auth:
    tokens: { demo: '${MCP_TOKEN}' }
tools:
  generate_report:
    task: reports.generate_report
    description: Build a revenue report for one user. Takes about six seconds.
    input_schema:
      type: object
      properties:
        user_id: { type: string, description: The user to report on. }
      required: [user_id]
  export_archive:
    task: reports.export_archive
    description: Export a year's reports. Always fails, to show what a failure looks like.
    cancel: false
    input_schema:
      type: object
      properties:
        year: { type: integer }
      required: [year]
