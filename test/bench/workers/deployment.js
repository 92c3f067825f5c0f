import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { startRedis } from '../../../scripts/lib/redis.js';
import { until } from '../../../scripts/lib/until.js';
import { startWorker } from '../../../scripts/lib/worker.js';
import { PEERS } from '../setup.js';

const input_schema = { type: 'object', additionalProperties: true };
const tools = {
  lag: { input_schema, wait: 45 },
  nap: { input_schema, wait: 0 },
  delayed: { task: 'nap', input_schema, countdown: 3000, wait: 0 },
  parked: { task: 'nap', input_schema, queue: 'parked', wait: 0 },
};

/** Starts workers and bridges on one broker and result backend. */
export function deployment(bench, scope, broker, backend = broker) {
  return {
    worker: () => startWorker(scope, { app: 'workers_app', cwd: PEERS, broker, backend, concurrency: 1 }),
    async bridge() {
      const env = {
        CELERY_BROKER_URL: broker,
        CELERY_RESULT_BACKEND: backend,
        XDG_STATE_HOME: scope.tempDir(),
      };
      const bridge = await bench.bridge({ tools }, env);
      scope.defer(bridge.stop);
      return { ...bridge, start: async (tool) => (await bridge.call(tool, {})).token };
    },
  };
}

export async function startPrivateRedis(scope) {
  const server = await startRedis(scope);
  const redis = new Redis(server.url());
  scope.defer(() => redis.disconnect());
  return { server, redis };
}

const logged = (workers, text) => until(() => workers.some((it) => it.output().includes(text)));

// These read the workers' logs. A status call would make the bridge locate the job before the timed cancel.
export const waitUntilReceived = (workers, token) => logged(workers, `[${token}] received`);
export const waitUntilStarted = (workers, token) => logged(workers, `began ${token}`);

/** Milliseconds until a cancel is answered, and until the job is CANCELLED if it `ends`. */
export async function timeCancel(bridge, token, ends = true) {
  const began = performance.now();
  let reply = await bridge.call('job_cancel', { token });
  const answered = performance.now() - began;
  if (ends && reply.status !== 'CANCELLED') reply = await bridge.call('job_status', { token, wait: 45 });
  assert.equal(reply.status, ends ? 'CANCELLED' : 'PENDING');
  return {
    began,
    answered,
    ended: ends ? performance.now() - began : undefined,
    cancellation: reply.cancellation,
  };
}

/** A message as kombu writes it on Redis. */
export function envelope(body, headers, properties = {}) {
  return JSON.stringify({
    body: Buffer.from(JSON.stringify(body)).toString('base64'),
    'content-encoding': 'utf-8',
    'content-type': 'application/json',
    headers,
    properties: {
      delivery_mode: 2,
      delivery_info: {},
      priority: 0,
      body_encoding: 'base64',
      delivery_tag: randomUUID(),
      ...properties,
    },
  });
}

// Each copy gets an id of its own, as long as a UUID.
const FILL = `
local parts = cjson.decode(ARGV[1])
for n = 1, ARGV[3] do redis.call('LPUSH', KEYS[1], table.concat(parts, ARGV[2] .. string.format('%08d', n))) end`;

/** Queues other producers' tasks, each with the fields that Celery's client sends. */
export async function fillQueue(redis, queue, count, eta = null) {
  const id = '<id>';
  const nothing = ['shadow', 'expires', 'group', 'group_index', 'parent_id', 'stamped_headers'];
  const text = envelope(
    [[], {}, { callbacks: null, errbacks: null, chain: null, chord: null }],
    {
      ...Object.fromEntries(nothing.map((name) => [name, null])),
      lang: 'py',
      task: 'nap',
      id,
      root_id: id,
      eta,
      retries: 0,
      timelimit: [null, null],
      argsrepr: '()',
      kwargsrepr: '{}',
      origin: 'gen1@localhost',
      ignore_result: false,
      replaced_task_nesting: 0,
      stamps: {},
    },
    {
      correlation_id: id,
      reply_to: randomUUID(),
      delivery_info: { exchange: '', routing_key: queue },
      delivery_tag: id,
    },
  );
  for (let left = count; left > 0; left -= 10_000)
    await redis.eval(
      FILL,
      1,
      queue,
      JSON.stringify(text.split(id)),
      randomUUID().slice(0, 28),
      Math.min(left, 10_000),
    );
}
