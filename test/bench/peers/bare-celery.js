// The lower bound on cost: one push and one subscription, with no ledger, no checks and no guarantees.
import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';

const broker = new Redis(process.env.CELERY_BROKER_URL);
const results = new Redis(process.env.CELERY_RESULT_BACKEND);
const waiting = new Map();
results.on('message', (channel, text) => waiting.get(channel)(JSON.parse(text).result));

export async function run(task, kwargs) {
  const id = randomUUID();
  const queue = task === 'echo' ? 'celery' : task;
  const message = JSON.stringify({
    body: Buffer.from(JSON.stringify([[], kwargs, {}])).toString('base64'),
    'content-type': 'application/json',
    'content-encoding': 'utf-8',
    headers: { task, id },
    properties: {
      body_encoding: 'base64',
      delivery_tag: id,
      delivery_info: { exchange: '', routing_key: queue },
    },
  });
  if (task !== 'echo') return broker.lpush(queue, message).then(() => ({ token: id }));

  const channel = `celery-task-meta-${id}`;
  const ended = new Promise((resolve) => waiting.set(channel, resolve));
  const [result] = await Promise.all([ended, results.subscribe(channel), broker.lpush(queue, message)]);
  waiting.delete(channel);
  void results.unsubscribe(channel);
  return { result };
}
