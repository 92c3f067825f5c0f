import { join } from 'node:path';
import type { Redis } from 'ioredis';
import Sqlite from 'libsql';
import { parse } from 'yaml';
import { type Reply, startBridge } from './bridge.js';
import { tempDir } from './cleanup.js';
import { onRedis } from './polling.js';
import { startRedis } from './redis.js';
import { type Release, releasedText } from './released.js';

export type Store = 'redis' | 'sqlite';

export interface RecordedCall {
  about: string;
  tool: string;
  args: Record<string, unknown>;
  isError: boolean;
  reply: Reply;
}

interface Run {
  recordedAt: number;
  tokens: Record<string, string>;
  broker: Key[];
  /** What the workers had stored. Since 0.2.0. */
  results?: Key[];
  /** What `jobs show` printed of the request that awaits approval. Since 0.2.0. */
  request?: Reply;
  calls: RecordedCall[];
}

type Key = { key: string; ttlMs?: number } & (
  | { type: 'string'; value: string }
  | { type: 'list' | 'set'; value: string[] }
  | { type: 'zset'; value: [score: number, member: string][] }
);

/** Times stand in keys, scores and entries alike: as milliseconds since the epoch, and in replies and results as ISO text. */
function shifted(text: string, ms: number): string {
  return text
    .replace(/\b\d{13}\b/g, (time) => String(Number(time) + ms))
    .replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d/g, (time) =>
      new Date(Date.parse(`${time}Z`) + ms).toISOString().slice(0, time.length),
    );
}

async function restore(redis: Redis, keys: Key[]): Promise<void> {
  for (const it of keys) {
    if (it.type === 'string') await redis.set(it.key, it.value);
    else if (it.type === 'list') await redis.rpush(it.key, ...it.value);
    else if (it.type === 'zset') await redis.zadd(it.key, ...it.value.flat());
    else await redis.sadd(it.key, ...it.value);
    if (it.ttlMs) await redis.pexpire(it.key, it.ttlMs);
  }
}

function restoreFile(dump: string): string {
  const path = join(tempDir(), 'ledger.db');
  const database = new Sqlite(path);
  database.exec(dump);
  database.close();
  return `sqlite:///${path}`;
}

export const recordedRun = (release: Release, store: Store): Run =>
  JSON.parse(releasedText(release, `${store}-run.json`));

/** Today's bridge on a released ledger. There is no worker and no stored result yet, so only the ledger can answer. */
export async function openReleasedLedger(store: Store, release: Release = '0.1.0') {
  const redis = await startRedis();
  const age = Date.now() - recordedRun(release, store).recordedAt;
  // In whole seconds, for replies that give no milliseconds.
  const ms = Math.floor(age / 1000) * 1000;
  const read = (file: string) => shifted(releasedText(release, file), ms);
  const run: Run = JSON.parse(read(`${store}-run.json`));
  const manifest = { ...parse(read('ledger.yaml'), { merge: true }), celery: onRedis(redis).celery };
  await restore(redis.client(0), run.broker);
  if (store === 'redis') await restore(redis.client(1), JSON.parse(read('redis-ledger.json')));
  else manifest.state_url = restoreFile(read('sqlite-ledger.sql'));
  const restoreResults = () => restore(redis.client(1), run.results ?? []);
  return { ...run, redis, manifest, restoreResults, bridge: await startBridge(manifest) };
}
