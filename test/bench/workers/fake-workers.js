import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { envelope } from './deployment.js';

const CHANNEL = '/0.celery.pidbox';
const EXCHANGE = 'reply.celery.pidbox';
const BINDINGS = `_kombu.binding.${EXCHANGE}`;
const SEPARATOR = '\x06\x16';
const CONTROL_COMMANDS = {
  query_task: { ids: [] },
  revoke: { task_id: [] },
  active_queues: {},
  stats: {},
  active: {},
  reserved: {},
  scheduled: {},
  registered: {},
};

const bodyOf = (text) => JSON.parse(Buffer.from(JSON.parse(text).body, 'base64').toString());

/** A real idle worker's reply to each control command, as written to Redis. */
async function recordReplies(redis, worker) {
  const key = randomUUID();
  const binding = [key, '', key].join(SEPARATOR);
  await redis.sadd(BINDINGS, binding);
  const replies = new Map();
  for (const [method, args] of Object.entries(CONTROL_COMMANDS)) {
    const reply_to = { exchange: EXCHANGE, routing_key: key };
    const command = { method, arguments: args, destination: [worker], ticket: key, reply_to };
    await redis.publish(CHANNEL, envelope(command, { clock: 1, expires: 0 }));
    const [, text] = await redis.brpop(key, 10);
    replies.set(method, { message: JSON.parse(text), reply: bodyOf(text)[worker] });
  }
  await redis.srem(BINDINGS, binding);
  return replies;
}

/**
 * Fake idle workers, each with its own subscription. Like kombu, each reads the bindings and then pushes its reply.
 * Gives the time at which a revoke of each id first reached them.
 */
export async function startFakeWorkers(scope, url, model, count) {
  function connect() {
    const client = new Redis(url);
    scope.defer(() => client.disconnect());
    return client;
  }
  const redis = connect();
  const replies = await recordReplies(redis, model);
  const revokedAt = new Map();

  async function onCommand(name, text) {
    const { method, arguments: args, destination, reply_to, ticket } = bodyOf(text);
    for (const id of method === 'revoke' ? [args.task_id].flat() : [])
      if (!revokedAt.has(id)) revokedAt.set(id, performance.now());
    if (!reply_to || (destination && !destination.includes(name))) return;
    const { message, reply } = replies.get(method);
    const bindings = (await redis.smembers(BINDINGS)).map((binding) => binding.split(SEPARATOR));
    const replyQueue = bindings.find(([key]) => key === reply_to.routing_key)?.[2];
    const properties = { ...message.properties, delivery_info: reply_to };
    if (replyQueue)
      await redis.lpush(replyQueue, envelope({ [name]: reply }, { ...message.headers, ticket }, properties));
  }
  const unlessClosed = (error) => {
    if (!/Connection is closed/.test(error.message)) throw error;
  };
  const listen = (_, n) =>
    connect()
      .on(
        'pmessage',
        (_pattern, _channel, text) => void onCommand(`stand-in-${n}@localhost`, text).catch(unlessClosed),
      )
      .psubscribe(CHANNEL);
  await Promise.all(Array.from({ length: count }, listen));
  return revokedAt;
}
