name: released
exposure: adaptive
x-any: &any { input_schema: { type: object, additionalProperties: true }, wait: 0 }
tools:
  guarded: { <<: *any, task: add, approval: true, fixed: { y: 40 } }
  workflow:
    wait: 0
    input_schema: { type: object, properties: { x: { type: integer } }, required: [x] }
    workflow:
      chain:
        - { task: add, kwargs: { x: { $arg: x }, y: 2 } }
        - group:
            - { task: add, args: [10] }
            - { task: add, args: [20], queue: parked }
        - { task: total }
  followed: { <<: *any, task: split, follow: true }
  callback_queued: { <<: *any, task: add, queue: parked, ignore_result: true, callback: result }
  callback_waiting: { <<: *any, task: add, queue: later, ignore_result: true, callback: result }
