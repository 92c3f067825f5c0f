import { beforeAll, expect, test } from '@jest/globals';
import type { Redis } from 'ioredis';
import { startBridge, startRedis, startWorker, until, type Bridge } from '../support/index.js';
import { run, start, statusWhen, tool, tools } from '../support/polling.js';

const DEEP = '['.repeat(200_000) + ']'.repeat(200_000);
const JUNK = [
  '',
  'null',
  '{',
  '{"status": 7}',
  Buffer.from([0x80, 4, 0x63]),
  Buffer.from([0xdd, 255, 255, 255, 255]),
];
let redis: Redis;
let bridge: Bridge;

beforeAll(async () => {
  const server = await startRedis();
  redis = server.client();
  const [broker, backend] = [server.url(), server.url()];
  const parked = tool('add', { queue: 'parked' });
  const routed = tool('add', { exchange: 'events', routing_key: 'a.b' });
  [bridge] = await Promise.all([
    startBridge({
      celery: { broker_url: broker, result_backend: backend },
      tools: { ...tools('add'), parked, routed },
    }),
    startWorker({ broker, backend }),
  ]);
});

const expectHealthy = async () => expect((await run(bridge, 'add', { x: 1, y: 2 })).reply.result).toBe(3);

test("a malformed result is that job's error, pushed or read", async () => {
  for (const junk of [...JUNK, `{"status": "SUCCESS", "result": ${DEEP}}`]) {
    const token = await start(bridge, 'parked');
    const key = `celery-task-meta-${token}`;
    const held = bridge.call('parked_result', { token, wait: 30 });
    await until(async () => (await redis.publish(key, junk)) > 0);
    await redis.set(key, junk);
    for (const { reply } of [await held, await bridge.call('parked_result', { token })])
      expect(reply.error?.code).toBe('unreadable_result');
  }
  await expectHealthy();
});

test('a result at any depth is given, or said to be too deep', async () => {
  for (let depth = 500; depth < 20_000; depth = Math.ceil(depth * 1.3)) {
    const token = await start(bridge, 'parked');
    await redis.set(
      `celery-task-meta-${token}`,
      `{"status": "SUCCESS", "result": ${'['.repeat(depth)}${']'.repeat(depth)}}`,
    );
    const { reply } = await bridge.call('parked_result', { token });
    expect([reply.status, reply.error?.code ?? 'unreadable_result']).toEqual([
      'COMPLETED',
      'unreadable_result',
    ]);
  }
});

test('a damaged ledger entry is a job that is not found', async () => {
  for (const junk of [...JUNK, DEEP]) {
    const token = await start(bridge, 'parked');
    await redis.set(`mcp-celery:mcp-celery:job:${token}`, junk);
    expect((await bridge.call('parked_status', { token })).reply.error?.code).toBe('not_found');
  }
  await redis.zadd('mcp-celery:mcp-celery:due', 0, 'junk');
  await until(async () => (await redis.zscore('mcp-celery:mcp-celery:due', 'junk')) === null);
  await expectHealthy();
});

test('junk in a queue keeps no job from being found and removed', async () => {
  const token = await start(bridge, 'parked');
  await redis.lpush('parked', ...JUNK, '"correlation_id":');
  await statusWhen(bridge, 'parked', token, ({ message }) => message?.includes('No worker consumes'));
  expect((await bridge.call('parked_cancel', { token })).reply.cancellation).toBe('removed');
});

test('a binding that cannot be read keeps no other from being used', async () => {
  await redis.sadd(
    '_kombu.binding.events',
    'junk',
    ['k', '(?P<x>', 'other'].join('\x06\x16'),
    ['a.b', '', 'celery'].join('\x06\x16'),
  );
  expect((await run(bridge, 'routed', { x: 1, y: 2 })).reply.result).toBe(3);
});
