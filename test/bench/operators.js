import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import Sqlite from 'libsql';
import { isolatedEnv } from '../../scripts/lib/env.js';
import { startHttpBridge } from '../../scripts/lib/http-bridge.js';
import { median, percentile, table } from './measure.js';
import { manifestFile } from './setup.js';

const JOBS = 100_000;
const DAY_MS = 86_400_000;
const TOKEN = 'token-of-the-benchmark';
const PREFIX = 'mcp-celery:bench:';

/** Finished jobs, oldest first, as 0.1.0 stored them: the bridge has yet to build its index of all jobs. */
function finishedJobs() {
  const start = Date.now() - JOBS;
  return Array.from({ length: JOBS }, (_, n) => {
    const [token, at] = [randomUUID(), start + n];
    const times = { createdAt: at, updatedAt: at, endedAt: at, expiresAt: at + DAY_MS, keepMs: DAY_MS };
    const job = { token, tool: 'echo', owner: `caller-${n % 50}`, status: 'COMPLETED', result: n, ...times };
    const entry = JSON.stringify({ format: 1, revision: 1, cancelMode: 'terminate', ...job });
    return { ...job, entry, position: `${at}-${token}` };
  });
}

async function inRedis({ redis, server }, jobs) {
  const writes = redis.pipeline();
  for (const { token, owner, position, expiresAt, entry } of jobs)
    writes
      .set(`${PREFIX}job:${token}`, entry, 'PX', DAY_MS)
      .zadd(`${PREFIX}due`, expiresAt, `${position} ${owner}`)
      .zadd(`${PREFIX}of:${owner}`, 0, position);
  await writes.pexpire(`${PREFIX}due`, DAY_MS).exec();
  return server.url(0);
}

function inSqlite({ scope }, jobs) {
  const path = join(scope.tempDir(), 'ledger.db');
  const database = new Sqlite(path);
  database.exec(`CREATE TABLE jobs (token TEXT PRIMARY KEY, server TEXT, owner TEXT, position TEXT, revision INTEGER,
    expires_at INTEGER, due_at INTEGER, counts_until INTEGER, entry TEXT); BEGIN`);
  const insert = database.prepare("INSERT INTO jobs VALUES (?, 'bench', ?, ?, 1, ?, ?, 0, ?)");
  for (const { token, owner, position, expiresAt, entry } of jobs)
    insert.run([token, owner, position, expiresAt, expiresAt, entry]);
  database.exec('COMMIT');
  database.close();
  return `sqlite:///${path}`;
}

export async function operators(bench) {
  const jobs = finishedJobs();
  const rows = [];
  for (const [store, fill] of Object.entries({ Redis: inRedis, SQLite: inSqlite })) {
    const more = {
      name: 'bench',
      state_url: await fill(bench, jobs),
      http: { operators: { ann: TOKEN } },
    };
    const bridge = await startHttpBridge(
      bench.scope,
      manifestFile(bench.scope, more),
      isolatedEnv(bench.env),
    );
    const timed = async (count, cursor, newest) => {
      const times = [];
      while (times.length < count) {
        const began = performance.now();
        const url = new URL(`/console/api/overview?cursor=${cursor}`, bridge.url);
        const page = await (await fetch(url, { headers: { authorization: `Bearer ${TOKEN}` } })).json();
        times.push(performance.now() - began);
        assert.deepEqual([page.jobs.length, page.jobs[0].token], [20, newest.token]);
      }
      return times;
    };
    const [first, ...later] = await timed(301, '', jobs.at(-1));
    const oldest = await timed(300, jobs[20].position, jobs[19]);
    rows.push([store, first, median(later), percentile(later, 0.99), median(oldest)]);
    await bridge.stop();
    await bench.clear();
  }
  table(
    "The console's refresh with 100,000 jobs in the ledger, in ms",
    ['ledger', 'first', 'median', 'p99', 'oldest page'],
    rows,
  );
}
