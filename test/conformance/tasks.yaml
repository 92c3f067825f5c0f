name: conformance
exposure: tasks
notifications: true
# A result past this limit is what makes protocol_error_job fail with a JSON-RPC error.
limits: { max_result_size: 1000 }
x-plain: &plain
  task: greet
  task_support: forbidden
  result_format: content
tools:
  greet:
    <<: *plain
    input_schema:
      properties: { name: { type: string } }
  slow_compute:
    input_schema:
      properties: { seconds: { type: number }, label: { type: string } }
  failing_job: { task: fail, task_support: required, fixed: { after: 1 } }
  protocol_error_job: { task: oversized }
  test_simple_text: *plain
  test_reconnection: *plain
  test_error_handling: { <<: *plain, task: fail }
  test_tool_with_progress: { <<: *plain, task: count }
  test_missing_capability: { task: greet, task_support: required }
  test_image_content: { <<: *plain, task: blocks, fixed: { kinds: [image] } }
  test_audio_content: { <<: *plain, task: blocks, fixed: { kinds: [audio] } }
  test_embedded_resource: { <<: *plain, task: blocks, fixed: { kinds: [resource] } }
  test_multiple_content_types: { <<: *plain, task: blocks, fixed: { kinds: [text, image, resource] } }
  json_schema_2020_12_tool:
    <<: *plain
    input_schema:
      $schema: https://json-schema.org/draft/2020-12/schema
      type: object
      $defs:
        address:
          $anchor: addressDef
          type: object
          properties: { street: { type: string }, city: { type: string } }
      properties:
        name: { type: string }
        address: { $ref: '#/$defs/address' }
        contactMethod: { type: string, enum: [phone, email] }
        phone: { type: string }
        email: { type: string }
      allOf: [{ anyOf: [{ required: [phone] }, { required: [email] }] }]
      if: { properties: { contactMethod: { const: phone } }, required: [contactMethod] }
      then: { required: [phone] }
      else: { required: [email] }
      additionalProperties: false
