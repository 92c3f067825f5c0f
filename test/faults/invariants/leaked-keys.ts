// Jobs are kept for a day. To skip ahead, this shortens every TTL in Redis and sets a bridge's clock forward.
import type { Redis } from 'ioredis';
import { startReplica } from '../../support/http.js';
import { until } from '../../support/index.js';
import { consoleApi, HTTP } from '../../support/operator.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const LEDGER = 'mcp-celery:mcp-celery:';
/** What kombu keeps for the workers, with or without a bridge. */
const KOMBU_KEYS = /^(_kombu\.|unacked(_index)?$)/;

async function shortenTtls(redis: Redis, ms: number) {
  await redis.eval(
    `for _, key in ipairs(redis.call('KEYS', '*')) do
       local left = redis.call('PTTL', key)
       if left >= 0 then redis.call('PEXPIRE', key, left - ARGV[1]) end
     end`,
    0,
    ms,
  );
}

/** What stays in Redis for longer than it should. No bridge or worker may be running. */
export async function leakedKeys(redis: Redis, manifest: object): Promise<string[]> {
  await shortenTtls(redis, HOUR_MS);
  const notes = await redis.keys(`${LEDGER}note:*`);

  await shortenTtls(redis, 2 * DAY_MS - HOUR_MS);
  const clock = `const{now}=Date;Date.now=()=>now()+${2 * DAY_MS}`;
  const later = await startReplica(
    { ...manifest, http: HTTP },
    { NODE_OPTIONS: `--import=data:text/javascript,${clock}` },
  );
  // The bindings of a killed bridge cannot expire. The next broadcast removes them.
  await consoleApi(later, 'queues');
  const sweepTimeoutMs = 5000 + (await redis.zcard(`${LEDGER}due`));
  await until(async () => !(await redis.exists(`${LEDGER}due`)), sweepTimeoutMs).catch(() => {});
  const unswept = (await redis.keys(`${LEDGER}*`)).filter((key) => key !== `${LEDGER}id`);
  await later.stop();

  // The queue of callbacks, and the id that names it, outlast the last bridge.
  await shortenTtls(redis, 15 * DAY_MS);
  const keys = await redis.keys('*');
  const sets = keys.filter((key) => key.startsWith('_kombu.binding.'));
  const bindings = (await Promise.all(sets.map((key) => redis.smembers(key)))).flat();
  const unexpired = keys.filter((key) => !KOMBU_KEYS.test(key));
  return [
    ...new Set([...notes, ...unswept, ...unexpired, ...bindings.filter((it) => it.includes('mcp-celery'))]),
  ];
}
