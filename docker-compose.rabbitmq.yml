# docker compose -f docker-compose.yml -f docker-compose.rabbitmq.yml up
# RabbitMQ becomes the broker. Redis keeps the results and the job ledger.
x-on-rabbitmq: &on-rabbitmq
  environment:
    CELERY_BROKER_URL: amqp://guest:guest@rabbitmq:5672//
  depends_on:
    rabbitmq: { condition: service_healthy }

services:
  rabbitmq:
    image: rabbitmq:3-alpine
    # An early health check run by root would make an Erlang cookie that the server cannot read.
    user: rabbitmq
    healthcheck:
      test: [CMD, rabbitmqctl, await_startup]
      interval: 10s
      timeout: 15s
      retries: 12

  python-worker: *on-rabbitmq
  bridge: *on-rabbitmq
