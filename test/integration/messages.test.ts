import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { runPython, startBridge, startRedis, startWorker } from '../support/index.js';
import type { Bridge, RedisServer, Worker } from '../support/index.js';
import { onRedis, run, start, tool, tools } from '../support/polling.js';

let redis: RedisServer;
let bridge: Bridge;
let worker: Worker;

const timed = { priority: 7, countdown: 60, expires: 120, time_limit: 300, soft_time_limit: 30.5 };
const object = (properties: object) => ({ type: 'object', properties });

beforeAll(async () => {
  redis = await startRedis();
  const manifest = {
    celery: onRedis(redis).celery,
    tools: {
      ...tools('echo', 'describe'),
      plain: { task: 'echo', queue: 'plain' },
      timed: {
        task: 'echo',
        queue: 'timed',
        positional: ['a'],
        input_schema: object({ a: {}, b: {} }),
        ...timed,
      },
      routed: tool('request_info', { queue: 'reports' }),
      exchanged: tool('request_info', { exchange: 'reports', routing_key: 'reports' }),
      unbound: tool('echo', { exchange: 'missing', routing_key: 'x' }),
      mixed: {
        task: 'echo',
        positional: ['tenant', 'a'],
        fixed: { tenant: 'acme', dry_run: true },
        input_schema: object({ a: {}, b: {} }),
      },
      typed: {
        task: 'describe',
        input_schema: object({ n: { type: 'integer' }, tags: { type: 'array' }, code: { type: 'string' } }),
      },
    },
  };
  const config = { task_default_queue: 'reports' };
  [bridge, worker] = await Promise.all([
    startBridge(manifest),
    startWorker({ ...onRedis(redis).worker, config, queues: ['celery', 'reports'] }),
  ]);
});

test.each([
  ['plain', {}, 'plain', ''],
  [
    'timed',
    { a: 1, b: { text: 'é', list: [null, true, 1.5] } },
    'timed\x06\x166',
    `args=(1,), kwargs={'b': {'text': 'é', 'list': [None, True, 1.5]}}, **${JSON.stringify(timed)}`,
  ],
])("the %s message equals that of Celery's send_task", async (name, args, list, python) => {
  const token = await start(bridge, name, args);
  await runPython(
    `from fixture import app\napp.send_task('echo', task_id='${token}', queue='${name}', ignore_result=False, ${python})`,
    {
      env: { CELERY_BROKER_URL: redis.url(0), CELERY_RESULT_BACKEND: redis.url(1) },
    },
  );
  const [theirs, ours] = (await redis.client(0).lrange(list, 0, -1)).map((text) => {
    const message = JSON.parse(text);
    return { ...message, body: JSON.parse(Buffer.from(message.body, 'base64').toString()) };
  });

  for (const field of ['eta', 'expires'].filter((key) => theirs.headers[key])) {
    expect(Math.abs(Date.parse(ours.headers[field]) - Date.parse(theirs.headers[field]))).toBeLessThan(
      30_000,
    );
    theirs.headers[field] = expect.stringMatching(/^[\d-]{10}T[\d:]{8}\.\d{6}\+00:00$/);
  }
  theirs.headers.origin = expect.stringContaining('@');
  theirs.properties.reply_to = theirs.properties.delivery_tag = expect.stringMatching(/^[\da-f-]{36}$/);
  // Left out on purpose: with it RabbitMQ drops an expired job and no result says so.
  delete theirs.properties.expiration;
  // Older workers do not send these, and ignore them.
  theirs.headers = { replaced_task_nesting: 0, stamped_headers: null, stamps: {}, ...theirs.headers };
  expect(ours).toEqual(theirs);
});

test('arbitrary JSON arguments come back unchanged, and the worker survives them', async () => {
  const text = fc.string({ unit: 'binary', maxLength: 12 });
  const key = fc.oneof(text, fc.constantFrom('args', 'task', '__type__', 'constructor', 'toString'));
  const { json } = fc.letrec((tie) => ({
    json: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        fc.constant(null),
        fc.boolean(),
        fc.maxSafeInteger(),
        text,
        fc.constantFrom('NaN', '1'.repeat(20)),
      ),
      fc.double({ min: -1e15, max: 1e15, noNaN: true }).map((number) => number + 0),
      fc.array(tie('json'), { maxLength: 4 }),
      fc.dictionary(key, tie('json'), { maxKeys: 4, noNullPrototype: true }),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(fc.dictionary(key, json, { maxKeys: 5, noNullPrototype: true }), async (kwargs) => {
      expect((await run(bridge, 'echo', kwargs)).reply.result).toEqual({ args: [], kwargs });
    }),
    { seed: 20261218, numRuns: 200 },
  );
  expect(worker.alive()).toBe(true);
});

test('positional and fixed arguments reach the task, and the model sees neither fixed one', async () => {
  expect((await run(bridge, 'mixed', { a: 1, b: 2 })).reply.result).toEqual({
    args: ['acme', 1],
    kwargs: { b: 2, dry_run: true },
  });
  const listed = (await bridge.client.listTools()).tools.find(({ name }) => name === 'mixed_start');
  expect(JSON.stringify(listed)).not.toMatch(/tenant|dry_run/);
});

test('strings are converted only where the schema allows no string', async () => {
  const { reply } = await run(bridge, 'typed', { n: '1915883588174806058', tags: '["a"]', code: '007' });
  expect(reply.result).toEqual({
    args: [],
    kwargs: { n: '1915883588174806058', tags: "['a']", code: "'007'" },
  });
});

test.each([
  ['echo', { deep: [{ __type__: 'datetime', __value__: 'x' }] }, /deep\.0 is an object/],
  ['echo', { __type__: 'bogus', __value__: 1 }, /__type__/],
  ['mixed', { a: { __type__: 'decimal', __value__: '1' } }, /^a is an object/],
  ['mixed', { a: 1, tenant: 'other' }, /tenant/],
  ['typed', { n: 2 ** 60 }, /string/],
  ['typed', { n: 'many', tgs: [] }, /tags/],
])('%s refuses %j before anything is sent', async (name, args, message) => {
  const client = redis.client(1);
  const before = await client.keys('mcp-celery:*:job:*');
  const { isError, reply } = await bridge.call(`${name}_start`, args);
  expect([isError, reply]).toEqual([
    true,
    { error: { code: 'invalid_arguments', message: expect.stringMatching(message) } },
  ]);
  expect(await client.keys('mcp-celery:*:job:*')).toHaveLength(before.length);
});

test.each([
  ['routed', ''],
  ['exchanged', 'reports'],
])('the %s tool reaches its queue', async (name, exchange) => {
  expect((await run(bridge, name)).reply.result).toMatchObject({
    delivery_info: { exchange, routing_key: 'reports' },
  });
});

test('a message that no queue would get is refused, with no token', async () => {
  expect((await bridge.call('unbound_start')).reply).toEqual({
    error: { code: 'unavailable', message: expect.stringContaining('"missing"') },
  });
});
