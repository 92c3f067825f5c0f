import { beforeAll, expect, test } from '@jest/globals';
import { executions, newGate, startBridge, startRedis, startWorker, until } from '../support/index.js';
import type { Bridge, RedisServer } from '../support/index.js';
import { onRedis, run, start, statusWhen, tool, tools } from '../support/polling.js';

let redis: RedisServer;
let bridge: Bridge;
let manifest: object;

beforeAll(async () => {
  redis = await startRedis();
  manifest = {
    celery: onRedis(redis).celery,
    tools: {
      ...tools('add', 'gate', 'text'),
      brief: tool('gate', { result_ttl: 1 }),
      kept_text: tool('text', { result_ttl: 600 }),
      gentle: tool('gate', { terminate: false }),
      locked: tool('gate', { cancel: false }),
      parked: tool('add', { queue: 'nobody' }),
    },
  };
  [bridge] = await Promise.all([startBridge(manifest), startWorker(onRedis(redis).worker)]);
});

async function running(name = 'gate', on = bridge) {
  const gate = newGate();
  const token = await start(on, name, { name: gate.name });
  await gate.started();
  return { gate, token };
}

test('each task has four tools, or three when it cannot be cancelled', async () => {
  const names = (await bridge.client.listTools()).tools.map(({ name }) => name);
  expect(names.filter((name) => /^(add|locked)_/.test(name))).toEqual([
    'add_start',
    'add_status',
    'add_result',
    'add_cancel',
    'locked_start',
    'locked_status',
    'locked_result',
  ]);
});

test('a result is the same in the text and the structured content, however often it is read', async () => {
  const first = await run(bridge, 'add', { x: 1, y: 2 });
  expect(first.reply).toEqual({ token: expect.any(String), status: 'COMPLETED', result: 3 });
  expect(JSON.parse(first.text)).toEqual(first.reply);
  expect(await bridge.call('add_result', { token: first.reply.token })).toEqual(first);
});

test.each([
  [{ current: 1, total: 4 }, 0.25],
  [{ progress: 0.6 }, 0.6],
  [{ percent: 90, description: 'nearly' }, 0.9],
  [{ current: 1, total: 0 }, undefined],
  ['just text', undefined],
])('the custom state %j is RUNNING with progress %s and its own data', async (meta, progress) => {
  const { gate, token } = await running();
  await gate.progress(meta);
  const { reply } = await bridge.call('gate_status', { token });
  expect([reply.status, reply.progress, reply.metadata]).toEqual(['RUNNING', progress, meta]);
});

test('an unknown state is not final, and running out of time is an error only for a result call', async () => {
  const { gate, token } = await running();
  await gate.progress(null, 'STOPPING');
  expect(await bridge.call('gate_status', { token, wait: 0.1 })).toMatchObject({
    isError: false,
    reply: { status: 'RUNNING', message: expect.stringContaining('STOPPING') },
  });
  expect(await bridge.call('gate_result', { token, wait: 0.1 })).toMatchObject({
    isError: true,
    reply: {
      status: 'RUNNING',
      error: { code: 'not_ready' },
      message: expect.stringContaining('gate_status'),
    },
  });
});

test('a waiting call wakes on the published state, with no key to read', async () => {
  const token = await start(bridge, 'parked', { x: 1, y: 1 });
  const held = bridge.call('parked_result', { token, wait: 30 });
  const client = redis.client();
  const state = JSON.stringify({ status: 'SUCCESS', result: 'pushed' });
  await until(() => client.publish(`celery-task-meta-${token}`, state));
  expect((await held).reply.result).toBe('pushed');
});

test('a waiting call finds a state that was never published', async () => {
  const token = await start(bridge, 'parked', { x: 1, y: 1 });
  const held = bridge.call('parked_result', { token, wait: 30 });
  const key = `celery-task-meta-${token}`;
  const client = redis.client(1);
  await until(async () => (await client.pubsub('NUMSUB', key))[1]);
  await client.set(key, JSON.stringify({ status: 'SUCCESS', result: 'stored' }));
  expect((await held).reply.result).toBe('stored');
});

test.each(['status', 'result', 'cancel'])(
  '%s of an unknown token is not_found, never PENDING',
  async (verb) => {
    await redis
      .client(1)
      .set('celery-task-meta-foreign', JSON.stringify({ status: 'SUCCESS', result: 'secret' }));
    for (const token of ['nope', 'foreign', '']) {
      const { isError, reply } = await bridge.call(`add_${verb}`, { token });
      expect([isError, reply]).toEqual([true, { error: { code: 'not_found', message: expect.any(String) } }]);
    }
  },
);

test("one tool's cancel cannot reach another tool's job", async () => {
  const { gate, token } = await running('locked');
  expect((await bridge.call('gate_cancel', { token })).reply.error?.code).toBe('not_found');
  gate.open();
  expect((await bridge.call('locked_result', { token, wait: 30 })).reply.result).toBe('opened');
});

test('a token works after the bridge is killed', async () => {
  const first = await startBridge(manifest);
  const { gate, token } = await running('gate', first);
  await first.kill();
  gate.open();
  const second = await startBridge(manifest);
  expect((await second.call('gate_result', { token, wait: 30 })).reply.result).toBe('opened');
});

test('result_ttl counts from the end of the job, and then nothing is left of it', async () => {
  const { gate, token } = await running('brief');
  expect((await bridge.call('brief_status', { token, wait: 1.5 })).isError).toBe(false);
  gate.open();
  expect((await bridge.call('brief_result', { token, wait: 30 })).reply.result).toBe('opened');
  await statusWhen(bridge, 'brief', token, (reply) => reply.error?.code === 'not_found');
  const ledger = redis.client(1);
  await until(async () => (await ledger.zscore('mcp-celery:mcp-celery:due', token)) === null);
  expect(await ledger.keys(`mcp-celery:*${token}*`)).toEqual([]);
});

test.each([
  ['text', 10, undefined],
  ['text', 100_000, 'result_expired'],
  ['kept_text', 100_000, undefined],
])('a %s job of size %d stays COMPLETED when Celery drops its result', async (name, size, code) => {
  const token = await start(bridge, name, { size });
  const client = redis.client(1);
  await until(async () => (await client.get(`mcp-celery:mcp-celery:job:${token}`))?.includes('COMPLETED'));
  await client.del(`celery-task-meta-${token}`);
  const { reply } = await bridge.call(`${name}_result`, { token });
  expect([reply.status, reply.error?.code]).toEqual(['COMPLETED', code]);
});

test('a final status stands when Celery overwrites it', async () => {
  const { gate, token } = await running();
  await gate.progress({ exc_type: 'ValueError', exc_message: ['early'], exc_module: 'builtins' }, 'FAILURE');
  await statusWhen(bridge, 'gate', token, (reply) => reply.status === 'FAILED');
  gate.open();
  const client = redis.client(1);
  await until(async () => (await client.get(`celery-task-meta-${token}`))?.includes('SUCCESS'));
  expect((await bridge.call('gate_status', { token })).reply.status).toBe('FAILED');
});

test('cancel stops a running job, and the worker carries on', async () => {
  const { gate, token } = await running();
  expect((await bridge.call('gate_cancel', { token })).isError).toBe(false);
  expect(await bridge.call('gate_result', { token, wait: 30 })).toMatchObject({
    isError: true,
    reply: { status: 'CANCELLED', cancellation: 'stopped', error: { code: 'cancelled' } },
  });
  gate.open();
  expect((await run(bridge, 'add', { x: 2, y: 2 })).reply.result).toBe(4);
  expect(gate.finished()).toBe(false);
});

test('without terminate, a running job is never called cancelled', async () => {
  const { gate, token } = await running('gentle');
  const { reply } = await bridge.call('gentle_cancel', { token });
  expect(reply.cancellation).toBe('requested');
  expect(reply.status).not.toBe('CANCELLED');
  gate.open();
  expect((await bridge.call('gentle_result', { token, wait: 30 })).reply).toMatchObject({
    status: 'COMPLETED',
    cancellation: 'too_late',
    result: 'opened',
  });
});

test('cancel takes a queued job off a long queue and leaves the others', async () => {
  const client = redis.client(0);
  const token = await start(bridge, 'parked', { x: 1, y: 1 });
  const child = JSON.stringify({ body: '', headers: { id: 'child', root_id: token, retries: 0 } });
  const length = await client.lpush('nobody', ...Array.from({ length: 1200 }, () => child));
  expect((await bridge.call('parked_cancel', { token })).reply).toMatchObject({
    status: 'CANCELLED',
    cancellation: 'removed',
  });
  expect(await client.llen('nobody')).toBe(length - 1);
  expect(executions().map(({ id }) => id)).not.toContain(token);
});

test('cancelling a finished job changes nothing', async () => {
  const done = await run(bridge, 'add', { x: 1, y: 2 });
  const { token } = done.reply;
  expect(await bridge.call('add_cancel', { token })).toMatchObject({
    isError: false,
    reply: { status: 'COMPLETED' },
  });
  expect(await bridge.call('add_result', { token })).toEqual(done);
});
