import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, jest, test } from '@jest/globals';
import { scanHash, scanList } from '../../src/celery/brokers/redis/scan.js';
import { brokerFor } from '../../src/celery/connect.js';
import { RedisResults } from '../../src/celery/results/redis.js';
import { log } from '../../src/common/log.js';
import { logAndIgnore } from '../../src/common/time.js';
import { newJob } from '../../src/jobs/state/create.js';
import { RedisLedger } from '../../src/jobs/ledger/redis.js';
import { RedisConnection } from '../../src/redis/connection.js';
import { parseRedisUrl } from '../../src/redis/url.js';
import { defer, type RedisServer, root, startRedis, until } from '../support/index.js';

function ledgerOn(redis: RedisServer) {
  const ledger = new RedisLedger(parseRedisUrl(redis.url()), 'p:');
  defer(() => ledger.close());
  return ledger;
}

function job(token: string, owner = 'some one') {
  const call = { token, tool: { name: 'add', task: 'add' }, args: [], kwargs: {} };
  return newJob(call, {}, { owner }, 600, Date.now());
}

async function makeAllDue(redis: RedisServer) {
  const admin = redis.client();
  await admin.zunionstore('p:due', 1, 'p:due', 'WEIGHTS', 0);
  await admin.expire('p:due', 600);
}

/** Each line of Lua in the product that calls a command. */
function linesOfLua(): string[] {
  return readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .flatMap(
      (file) =>
        readFileSync(join(root, 'src', file), 'utf8').match(/(?<!await )redis\.p?call\('[^`\n$"]*/g) ?? [],
    );
}

test('no script touches a key that it does not declare', async () => {
  const redis = await startRedis();
  const [admin, ledger] = [redis.client(), ledgerOn(redis)];
  const link = new RedisConnection('broker', parseRedisUrl(redis.url()));
  const monitor = await admin.monitor();
  defer(() => (monitor.disconnect(), link.close()));
  const seen: { args: string[]; source: string }[] = [];
  monitor.on('monitor', (_time: string, args: string[], source: string) => seen.push({ args, source }));

  await Promise.all([ledger.push('note', 'kept', 1000), ledger.push('note', 'kept', 1000)]);
  await ledger.pop('note');
  await ledger.create(job('unborn'), { undeliveredKey: 'note' });
  const [kept, expired, deleted] = [job('kept'), job('expired', 'other'), job('deleted')];
  await ledger.create(kept, { claim: { key: 'k', ms: 1000 }, cap: 5, rate: { calls: 5, ms: 1000 } });
  await Promise.all([ledger.create(expired, {}), ledger.create(deleted, {})]);
  await ledger.replace({ ...kept, revision: kept.revision + 1, status: 'COMPLETED' });
  await ledger.delete(deleted);
  await admin.del('p:job:expired');
  await admin.zadd('p:due', 0, Buffer.from([0xff, 0xfe]));
  await makeAllDue(redis);
  expect(await ledger.leaseDue(10)).toEqual({ tokens: ['kept'], more: false });
  expect([await admin.zcard('p:due'), await admin.exists('p:of:other')]).toEqual([1, 0]);
  await admin.del('p:all');
  expect(await ledger.list('all', '~', 10)).toHaveLength(1);
  await Promise.all([ledger.risk(), ledger.id()]);
  const broker = brokerFor({ broker_url: redis.url() });
  const results = new RedisResults(parseRedisUrl(redis.url()), {});
  defer(() => Promise.all([broker.close(), results.close()]));
  const message = { body: Buffer.from(''), contentType: '', contentEncoding: '', headers: {} };
  await broker.consumer('own').ensureQueue();
  const properties = { correlation_id: 'long', body_encoding: 'base64', delivery_tag: 'tag' };
  await admin.lpush('own', JSON.stringify({ body: 'A'.repeat(3_000_000), headers: {}, properties }));
  await broker.consumer('own').consume(async () => {}, 1000);
  await results.read(['kept']);
  const named = brokerFor({ broker_url: redis.url(), callback_queue: 'named' });
  defer(() => named.close());
  await named.consumer('named').ensureQueue();
  await broker.publishOnce!(message, { exchange: '', routingKey: 'own' });
  await results.abort('kept');
  const scan = { remaining: new Set(['kept']), depth: 'whole' as const, onMatch() {} };
  await Promise.all([scanList(link, 'queue', scan), scanHash(link, 'unacked', scan)]);
  await admin.echo('end');
  await until(() => seen.at(-1)?.args[1] === 'end');

  let declared: string[] = [];
  const undeclared = [];
  for (const { args, source } of seen.slice()) {
    if (source !== 'lua') declared = args.slice(3, 3 + Number(args[2]));
    else if (args[0] !== 'publish') {
      const keys = (await admin.call('COMMAND', 'GETKEYS', ...args)) as string[];
      undeclared.push(...keys.filter((key) => !declared.includes(key)));
    }
  }
  expect(undeclared).toEqual([]);
  // A new script must be run above too.
  const sent = seen.flatMap(({ args }) => (args[0] === 'eval' ? args[1]! : [])).join('\n');
  expect(linesOfLua().length).toBeGreaterThan(10);
  expect(linesOfLua().filter((line) => !sent.includes(line))).toEqual([]);
});

test("the ledger's id expires, but not before its jobs or while a process uses it, nor if 0.1.0 made it", async () => {
  const redis = await startRedis();
  const [admin, ledger] = [redis.client(), ledgerOn(redis)];
  const days = async () => Math.round((await admin.ttl('p:id')) / 86_400);
  const timers = jest.spyOn(globalThis, 'setTimeout');
  defer(() => timers.mockRestore());
  const id = await ledger.id();
  const [renew] = timers.mock.calls.find(([, ms]) => ms === 3_600_000)!;
  expect([await ledgerOn(redis).id(), await days()]).toEqual([id, 15]);

  await ledger.create({ ...job('lasting'), expiresAt: Date.now() + 40 * 86_400_000 }, {});
  await admin.del('p:id');
  renew();
  await until(() => admin.exists('p:id'));
  expect([await admin.get('p:id'), await days()]).toEqual([id, 40]);

  await admin.set('p:id', 'released');
  expect([await ledgerOn(redis).id(), await admin.ttl('p:id')]).toEqual(['released', -1]);
});

test('replicas that sweep at once claim each job once', async () => {
  const redis = await startRedis();
  const ledgers = [ledgerOn(redis), ledgerOn(redis), ledgerOn(redis)];
  const tokens = Array.from({ length: 50 }, (_, index) => `job-${index}`);
  await Promise.all(tokens.map((token, index) => ledgers[index % 3]!.create(job(token), {})));
  await makeAllDue(redis);
  const claimed: string[] = [];
  await Promise.all(
    ledgers.map(async (ledger) => {
      for (let more = true; more;) {
        const batch = await ledger.leaseDue(7);
        claimed.push(...batch.tokens);
        more = batch.more;
      }
    }),
  );
  expect(claimed.sort()).toEqual(tokens.sort());
});

test('a refused sweep is a warning, once, and an outage is not', async () => {
  const redis = await startRedis();
  const ledger = ledgerOn(redis);
  const warn = jest.spyOn(log, 'warn').mockImplementation(() => {});
  defer(() => warn.mockRestore());
  const warnings = () => warn.mock.calls.flat().filter((text) => String(text).startsWith('Background'));
  await ledger.create(job('one'), {});
  await makeAllDue(redis);
  await redis.client().acl('SETUSER', 'default', '-eval', '-evalsha');
  for (let round = 0; round < 5; round++) await ledger.leaseDue(10).catch(logAndIgnore);
  const told = warnings();
  expect(told).toContainEqual(expect.stringMatching(/job ledger.*refused: NOPERM/));
  for (let round = 0; round < 5; round++) await ledger.leaseDue(10).catch(logAndIgnore);
  await redis.stop();
  await ledger.leaseDue(10).catch(logAndIgnore);
  expect(warnings()).toEqual(told);
});
