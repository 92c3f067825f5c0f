name: reports
state_url: memory://
lost_after: 7200
callback: status
max_wait: 30
celery:
  broker_url: amqp://broker.invalid//
  broker_write_url: amqp://writes.invalid//
  result_backend: redis://results.invalid:6379/1
  callback_queue: reports.callbacks
  worker_send_task_events: true
  event_exchange: events
  json_serializers: { own: { content_type: application/x-own, markers: [__own__] } }
http:
  operators: { ann: not-a-secret-of-ann }
tools:
  delete_orders:
    task: shop.delete_orders
    approval: { expires: 3600 }
    headers: { tenant: { $caller: name } }
    injected: [session]
    callback: result
  recount: { task: shop.recount, follow: true, approval: true, lost_after: 600 }
  export: { task: shop.export, abortable: true, callback: false }
  publish_video:
    input_schema:
      type: object
      properties:
        url: { type: string }
        sizes: { type: array, items: { type: integer } }
      required: [url, sizes]
    workflow:
      chain:
        - { task: media.download, kwargs: { url: { $arg: url } }, headers: { tenant: acme } }
        - { task: media.encode, each: { $arg: sizes }, kwargs: { size: { $item: true } }, queue: gpu }
        - group:
            - {
                task: media.publish,
                args: [public],
                exchange: media,
                routing_key: media.publish,
                priority: 3,
              }
            - { task: media.notify, immutable: true, time_limit: 60, soft_time_limit: 50 }
