import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { RedisConnection, IDEMPOTENT, IDLE_AFTER_MS } from '../../src/redis/connection.js';
import { parseRedisUrl } from '../../src/redis/url.js';
import { prepareManifest } from '../support/bridge.js';
import { cli } from '../support/cli.js';
import { defer, type RedisServer, startBridge, startRedis, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { start } from '../support/polling.js';
import { type Proxy, startProxy } from '../support/proxy.js';
import { TOOLS } from '../support/redis-jobs.js';
import { startSentinel } from '../support/sentinel.js';

const pause = () => sleep(IDLE_AFTER_MS * 2);
const urlOf = ({ port }: Proxy) => `redis://127.0.0.1:${port}`;

async function dropIdle(...proxies: Proxy[]) {
  for (const proxy of proxies) proxy.blackholeOpenConnections();
  await pause();
}

async function calls(admin: Redis, command: string): Promise<number> {
  return Number(
    new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(await admin.info('commandstats'))?.[1] ?? 0,
  );
}

async function expectQueued(redis: RedisServer, tokens: string[]) {
  const messages = await redis.client().lrange('parked', 0, -1);
  expect(messages.map((text): string => JSON.parse(text).headers.id).sort()).toEqual(tokens.toSorted());
}

test('starts, status calls and pushed results outlive a balancer that drops idle connections', async () => {
  const redis = await startRedis();
  const proxy = await startProxy(redis.port);
  const celery = { broker_url: urlOf(proxy), result_backend: urlOf(proxy) };
  const bridge = await startBridge({ celery, tools: TOOLS });
  const admin = redis.client();
  const token = await start(bridge, 'parked');
  const subscribers = async () => Number((await admin.pubsub('NUMSUB', `celery-task-meta-${token}`))[1]);
  await until(subscribers);

  await dropIdle(proxy);
  const later = await Promise.all([1, 2, 3].map(() => start(bridge, 'parked')));
  expect(proxy.swallowed()).toBeGreaterThan(0);
  await expectQueued(redis, [token, ...later]);

  const idsOfSubscribers = async () =>
    String(await admin.client('LIST', 'TYPE', 'PUBSUB')).match(/^id=\d+/gm) ?? [];
  await until(async () => (await admin.pubsub('CHANNELS')).length === 4);
  const deaf = new Set(await idsOfSubscribers());
  await dropIdle(proxy);
  expect((await bridge.call('parked_status', { token })).reply.status).toBe('PENDING');
  await until(async () => (await idsOfSubscribers()).some((id) => !deaf.has(id)));
  // Published and never stored, so only the subscriber can bring it.
  await admin.publish(`celery-task-meta-${token}`, JSON.stringify({ status: 'SUCCESS', result: 7 }));
  await until(async () => (await bridge.call('parked_status', { token })).reply.status === 'COMPLETED');
});

test('only a write after a pause costs a PING, and a write whose answer is lost is not repeated', async () => {
  const redis = await startRedis();
  const proxy = await startProxy(redis.port);
  const link = new RedisConnection('server', parseRedisUrl(urlOf(proxy)));
  defer(() => link.close());
  const admin = redis.client();
  const write = () => link.run((client) => client.incr('count'));
  await write();
  await admin.config('RESETSTAT');

  await pause();
  await link.run((client) => client.get('count'), IDEMPOTENT);
  for (let round = 0; round < 20; round++) await write();
  await pause();
  expect(await calls(admin, 'ping')).toBe(0);
  await Promise.all([write(), write()]);
  expect(await calls(admin, 'ping')).toBe(1);

  await link.run((client) => client.set('count', 0));
  proxy.dropReplies();
  const lost = write().catch((error: unknown) => error);
  await until(() => proxy.swallowed());
  proxy.thaw();
  proxy.cut();
  expect(await lost).toMatchObject({ uncertain: true });
  expect(await write()).toBe(2);

  // A command that is already lost must not make the connection count as busy.
  proxy.blackholeOpenConnections();
  void link.run((client) => client.get('count')).catch(() => {});
  await pause();
  expect(await write()).toBe(3);

  const slow = link.run((client) => client.blpop('nothing', 1));
  await pause();
  expect([await write(), await slow]).toEqual([4, null]);
});

describeWith(['sentinel'])('Sentinel', () => {
  test('a start succeeds when the connections to both sentinel and master were dropped', async () => {
    const [redis, sentinel] = await Promise.all([startRedis(), startSentinel()]);
    const [toMaster, toSentinel] = await Promise.all([startProxy(redis.port), startProxy(sentinel.port)]);
    const { sentinel_kwargs } = sentinel.transportOptions;
    const admin = new Redis({ host: '127.0.0.1', port: sentinel.port, ...sentinel_kwargs });
    defer(() => admin.disconnect());
    await admin.call('SENTINEL', 'MONITOR', 'balanced', '127.0.0.1', toMaster.port, 2);
    const celery = {
      broker_url: `sentinel://127.0.0.1:${toSentinel.port}`,
      broker_transport_options: { master_name: 'balanced', sentinel_kwargs },
    };
    const bridge = await startBridge({ celery, tools: TOOLS });
    const first = await start(bridge, 'parked');
    await dropIdle(toMaster, toSentinel);
    await expectQueued(redis, [first, await start(bridge, 'parked')]);
  });
});

test('doctor and the log warn of a policy that evicts the ledger, where the server tells', async () => {
  const redis = await startRedis({ args: ['--user', 'plain', 'on', '>pw', '~*', '&*', '+@all', '-info'] });
  const admin = redis.client();
  const manifest = (login = '') => ({
    celery: { broker_url: redis.url().replace('//', `//${login}`) },
    tools: TOOLS,
  });
  async function finding(policy: string, maxmemory: string, login?: string) {
    await admin.config('SET', 'maxmemory-policy', policy);
    await admin.config('SET', 'maxmemory', maxmemory);
    const { path, env } = prepareManifest(manifest(login));
    const { stdout, stderr } = await cli(['doctor', '--manifest', path, '--json'], { env });
    expect(stderr).toBe('');
    return JSON.parse(stdout).findings.find(({ check }: { check: string }) => check === 'ledger');
  }
  expect(await finding('noeviction', '100mb')).toMatchObject({ level: 'ok' });
  expect(await finding('allkeys-lfu', '0')).toMatchObject({ level: 'ok' });
  expect(await finding('allkeys-lfu', '100mb', 'plain:pw@')).toMatchObject({ level: 'ok' });
  expect(await admin.acl('LOG')).toEqual([]);
  expect(await finding('allkeys-lfu', '100mb')).toMatchObject({
    level: 'warning',
    message: expect.stringContaining('allkeys-lfu'),
    fix: expect.stringContaining('noeviction'),
  });

  await admin.config('SET', 'maxmemory-policy', 'volatile-lru');
  const bridge = await startBridge(manifest());
  await until(() => /"warn".*volatile-lru/.test(bridge.stderr()));
});
