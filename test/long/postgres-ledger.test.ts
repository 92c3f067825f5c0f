import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from '@jest/globals';
import { Client } from 'pg';
import { BackendError, RefusedError } from '../../src/common/errors.js';
import { statementOf, type Request } from '../../src/jobs/ledger/postgres/connection.js';
import * as jobs from '../../src/jobs/ledger/postgres/jobs.js';
import { Namespace } from '../../src/jobs/ledger/postgres/namespace.js';
import { namesIn, TABLES } from '../../src/jobs/ledger/postgres/schema.js';
import * as stacks from '../../src/jobs/ledger/postgres/stacks.js';
import { makeCertificates } from '../support/certificates.js';
import { startPgbouncer, startPostgres, urlVia, type ServedDatabase } from '../support/databases.js';
import { defer, until } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { aJob, changed, ledgerAt, times } from '../support/ledger-jobs.js';
import { startProxy } from '../support/proxy.js';

interface Plan {
  'Shared Hit Blocks': number;
  'Shared Read Blocks': number;
}

/** To find, lock and delete one row. */
const PAGES_PER_ROW = 5;

/** The error of an operation that must fail, and fail in time. */
async function failure(work: Promise<unknown>): Promise<BackendError> {
  const began = Date.now();
  const error = await work.catch((it: unknown) => it);
  expect(error).toBeInstanceOf(BackendError);
  expect(Date.now() - began).toBeLessThan(4000);
  return error as BackendError;
}

/** A transaction that stays open until it is ended. */
async function hold(url: string, sql: string) {
  const client = new Client({ connectionString: url }).on('error', () => {});
  defer(() => client.end());
  await client.connect();
  await client.query(`BEGIN; ${sql}`);
  return () => client.query('COMMIT');
}

const backends = (where: string) => `SELECT query FROM pg_stat_activity WHERE ${where}`;
const WAITING_FOR_STANDBY = backends("wait_event = 'SyncRep'");
const WAITING_FOR_LOCK = backends("wait_event_type = 'Lock'");
const UPLOADING = backends("wait_event = 'ClientRead' AND xact_start IS NOT NULL AND query LIKE '%_admit(%'");

/** Returns once the checkpointer, which applies the setting to commits, has read it. */
async function setStandby(database: ServedDatabase, name: string) {
  await database.query(`ALTER SYSTEM SET synchronous_standby_names = '${name}'`);
  await database.query('SELECT pg_reload_conf()');
  await until(
    async () =>
      (await database.query('SHOW synchronous_standby_names'))[0]!.synchronous_standby_names === name,
  );
  await database.query('CHECKPOINT');
}

const succeeds = (work: Promise<unknown>) =>
  work.then(
    () => true,
    () => false,
  );

describeWith(['postgres', 'pgbouncer'])('a ledger in PostgreSQL', () => {
  let server: ServedDatabase;
  beforeAll(async () => void (server = await startPostgres()));

  test('a write whose answer is lost is in doubt, and the one behind it is not sent', async () => {
    const [database, lost, behind] = [await server.fresh(), aJob(), aJob()];
    const proxy = await startProxy(database.port, { failAt: lost.token, forwardRequests: true });
    const [ledger, direct] = [ledgerAt(urlVia(database, proxy)), ledgerAt(database.url)];
    const first = failure(ledger.create(lost, {}));
    await until(() => proxy.swallowed() > 0);
    expect((await failure(ledger.create(behind, {}))).uncertain).toBe(false);
    expect((await first).uncertain).toBe(true);
    expect(await direct.get([lost.token, behind.token])).toEqual([lost, undefined]);
    proxy.thaw();
    expect(await ledger.create(behind, {})).toBeUndefined();
  });

  test('an idle connection that was silently dropped is replaced, and a silent server leaves no doubt', async () => {
    const database = await server.fresh();
    const proxy = await startProxy(database.port);
    const ledger = ledgerAt(urlVia(database, proxy));
    await ledger.create(aJob(), {});
    proxy.blackholeOpenConnections();
    await sleep(150);
    expect(await ledger.create(aJob(), {})).toBeUndefined();
    proxy.freeze();
    await sleep(150);
    expect((await failure(ledger.create(aJob(), {}))).uncertain).toBe(false);
  });

  test('a locked table is a refusal that writes nothing', async () => {
    const database = await server.fresh();
    const [ledger, admission] = [ledgerAt(database.url), { rate: { calls: 1, ms: 60_000 } }];
    await ledger.id();
    const release = await hold(database.url, 'LOCK mcp_celery_jobs');
    expect(await failure(ledger.create(aJob(), admission))).toBeInstanceOf(RefusedError);
    await release();
    expect(await ledger.create(aJob(), admission)).toBeUndefined();
  });

  test('a held lock refuses only the requests that need it', async () => {
    const database = await server.fresh();
    const [ledger, all] = [ledgerAt(database.url), times(100, () => aJob())];
    await Promise.all(all.map((job) => ledger.create(job, {})));
    const locked = all.filter((_, index) => index % 10 === 0);
    const tokens = locked.map(({ token }) => `'${token}'`).join(',');
    const release = await hold(
      database.url,
      `SELECT FROM mcp_celery_jobs WHERE token IN (${tokens}) FOR UPDATE`,
    );
    const outcomes = all.map(async (job) =>
      locked.includes(job)
        ? (await failure(ledger.replace(changed(job)))) instanceof RefusedError
        : ledger.replace(changed(job)),
    );
    expect(await Promise.all(outcomes)).toEqual(all.map(() => true));
    await release();
    const stored = await ledger.get(all.map(({ token }) => token));
    expect(stored).toEqual(all.map((job) => (locked.includes(job) ? job : changed(job))));

    const [read] = await Promise.all([ledger.get([locked[0]!.token]), failure(ledger.list('all', '\0', 1))]);
    expect(read).toEqual([locked[0]]);
  });

  test.each(['directly', 'through PgBouncer'])(
    'commits that wait for an absent standby leave no backend and no job behind, %s',
    async (route) => {
      const database = await startPostgres();
      const ledger = ledgerAt(
        route === 'directly' ? database.url : urlVia(database, await startPgbouncer(database)),
      );
      const [job, admission] = [aJob(), { cap: 1 }];
      await ledger.id();
      await setStandby(database, 'absent');
      expect((await failure(ledger.create(job, admission))).uncertain).toBe(true);
      await failure(ledger.delete(job));
      await until(async () => (await database.query(WAITING_FOR_STANDBY)).length === 0, 3000);
      await setStandby(database, '');
      await ledger.delete(job);
      expect(await ledger.get([job.token])).toEqual([undefined]);
      expect(await ledger.create(aJob(), admission)).toBeUndefined();
    },
  );

  test('it works over TLS with a verified certificate, and cancels a stalled commit there too', async () => {
    const { ca, otherCa, cert, key } = makeCertificates();
    const database = await startPostgres({ tls: { cert, key } });
    const url = `${database.url.replace('127.0.0.1', 'localhost')}?sslmode=verify-full&sslrootcert=`;
    const [ledger, job] = [ledgerAt(url + ca), aJob()];
    await ledger.create(job, {});
    expect(await ledger.get([job.token])).toEqual([job]);
    const sessions = "pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'mcp-celery'";
    expect(await database.query(`SELECT DISTINCT ssl FROM ${sessions}`)).toEqual([{ ssl: true }]);
    await expect(ledgerAt(url + otherCa).id()).rejects.toThrow('certificate');
    await setStandby(database, 'absent');
    expect((await failure(ledger.create(aJob(), {}))).uncertain).toBe(true);
    await until(async () => (await database.query(WAITING_FOR_STANDBY)).length === 0, 3000);
  });

  test('a delete waits for a create that is committing', async () => {
    const database = await startPostgres();
    const [ledger, job] = [ledgerAt(database.url), aJob()];
    await ledger.id();
    await setStandby(database, 'absent');
    const created = succeeds(ledger.create(job, {}));
    await until(async () => (await database.query(WAITING_FOR_STANDBY)).length === 1);
    const deleted = ledger.delete(job);
    await until(async () => (await database.query(WAITING_FOR_LOCK)).length === 1, 2000);
    await setStandby(database, '');
    await Promise.all([created, deleted]);
    expect(await ledger.get([job.token])).toEqual([undefined]);
  });

  test('a create that arrives after its delete writes nothing, and the tombstone is swept', async () => {
    const database = await server.fresh();
    const [ledger, job, admission] = [
      ledgerAt(database.url),
      aJob(),
      { cap: 1, claim: { key: 'call', ms: 60_000 } },
    ];
    const other = aJob();
    await ledger.delete(job);
    await ledger.leaseDue(10);
    const [, rejection] = await Promise.all([
      failure(ledger.create(job, admission)),
      ledger.create(other, admission),
    ]);
    expect(rejection).toBeUndefined();
    expect(await ledger.get([job.token])).toEqual([undefined]);
    await database.query(`UPDATE mcp_celery_jobs SET due_at = due_at - interval '1 hour'`);
    await ledger.leaseDue(10);
    expect(await database.query('SELECT token FROM mcp_celery_jobs')).toEqual([{ token: other.token }]);
  });

  test("a job's values are not in the statement that the server shows and logs", async () => {
    const database = await server.fresh();
    const [ledger, job] = [ledgerAt(database.url), aJob()];
    await ledger.create(job, {});
    const release = await hold(database.url, 'SELECT FROM mcp_celery_jobs FOR UPDATE');
    const replaced = ledger.replace(changed(job, { message: 'confidential' }));
    let shown = '';
    await until(async () => {
      shown = JSON.stringify(await database.query(WAITING_FOR_LOCK));
      return shown.includes('mcp_celery_replace');
    });
    await release();
    expect(await replaced).toBe(true);
    expect(shown).not.toMatch(new RegExp(`confidential|${job.token}`));
  });

  test('a bridge that is cut off during an upload holds no lock', async () => {
    const [database, admission] = [await server.fresh(), { cap: 5 }];
    const proxy = await startProxy(database.port, { failAt: 'the end of the entry' });
    const large = aJob({ summary: `${'x'.repeat(500_000)}the end of the entry` });
    const cutOff = failure(ledgerAt(urlVia(database, proxy)).create(large, admission));
    await until(async () => (await database.query(UPLOADING)).length === 1, 2000);
    expect(await database.query("SELECT FROM pg_locks WHERE locktype = 'advisory'")).toEqual([]);
    expect(await ledgerAt(database.url).create(aJob(), admission)).toBeUndefined();
    expect((await cutOff).uncertain).toBe(true);
  });

  test("PgBouncer's full pool fails a write in time, and the ledger leaves no state in the pool", async () => {
    const database = await server.fresh();
    const url = urlVia(database, await startPgbouncer(database, 1));
    const ledger = ledgerAt(url);
    await ledger.create(aJob(), { cap: 5 });
    const release = await hold(
      url,
      `DO $$ BEGIN
        ASSERT current_setting('lock_timeout') = '0' AND current_setting('statement_timeout') = '0';
        ASSERT NOT EXISTS (SELECT FROM pg_locks WHERE locktype = 'advisory');
        ASSERT NOT EXISTS (TABLE pg_prepared_statements);
      END $$`,
    );
    await sleep(150);
    expect((await failure(ledger.create(aJob(), { cap: 5 }))).uncertain).toBe(false);
    await release();
    await until(() => succeeds(ledger.create(aJob(), { cap: 5 })));
    expect(await ledger.list('all', '~', 10)).toHaveLength(2);
  });

  test('it outlasts a restart, refuses a standby, and works again after the promotion', async () => {
    const database = await startPostgres();
    const [ledger, job] = [ledgerAt(database.url), aJob()];
    await ledger.create(job, {});
    await database.stop();
    expect((await failure(ledger.get([job.token]))).uncertain).toBe(false);
    await database.restart();
    await until(() => succeeds(ledger.get([job.token])));

    writeFileSync(join(database.socket, 'data', 'standby.signal'), '');
    await database.restart();
    const error = await failure(ledger.replace(changed(job)));
    expect(error).toBeInstanceOf(RefusedError);
    expect(error.message).toContain('read-only standby. Point state_url at the primary');
    await database.query('SELECT pg_promote()');
    expect(await ledger.replace(changed(job))).toBe(true);
  });

  test('a read-only database refuses writes, and dropped tables come back with the same id', async () => {
    const database = await server.fresh();
    const ledger = ledgerAt(database.url);
    const id = await ledger.id();
    await server.query(`ALTER DATABASE ${database.name} SET default_transaction_read_only = on`);
    expect((await failure(ledger.create(aJob(), {}))).message).toMatch(/refused: .*read-only.* the primary/);
    await server.query(`ALTER DATABASE ${database.name} RESET default_transaction_read_only`);
    expect(await ledger.create(aJob(), {})).toBeUndefined();
    await database.query(`DROP TABLE ${TABLES.map((it) => namesIn()[it]).join(',')}`);
    expect(await failure(ledger.id())).toBeInstanceOf(RefusedError);
    expect(await ledger.id()).toBe(id);
  });

  test('an open connection stops reading from a primary that has been fenced', async () => {
    const database = await startPostgres();
    const [ledger, job] = [ledgerAt(database.url), aJob()];
    await ledger.create(job, {});
    expect(await ledger.get([job.token])).toEqual([job]);
    await database.query('ALTER SYSTEM SET default_transaction_read_only = on');
    await database.query('SELECT pg_reload_conf()');
    await until(async () => !(await succeeds(ledger.get([job.token]))), 2000);
    const error = await failure(ledger.get([job.token]));
    expect(error.message).toContain('is read-only. Point state_url at the primary');
  });

  test('a replace that waited for a delete writes nothing', async () => {
    const database = await server.fresh();
    const [ledger, job] = [ledgerAt(database.url), aJob()];
    await ledger.create(job, {});
    await ledger.delete(job);
    // A replace that began before the delete compares this expiry with an earlier time.
    await database.query(`UPDATE mcp_celery_jobs SET expires_at = now() + interval '1 minute'`);
    expect(await ledger.replace(changed(job))).toBe(false);
  });

  test('at 1,000,000 jobs each query uses indexes, and expired rows go in small batches', async () => {
    const database = await server.fresh();
    const [ledger, space] = [ledgerAt(database.url), new Namespace(namesIn(), 'test')];
    await ledger.id();
    // A tenth of the rows have expired. One caller has half of the jobs.
    const expiry = `now() + (n - total / 10) * interval '1 hour' - interval '30 minutes'`;
    const series = (total: number) =>
      `FROM generate_series(1, ${total}) n, (VALUES (${total})) sizes (total)`;
    await database.query(`
      INSERT INTO mcp_celery_jobs SELECT lpad(n::text, 36, '0'), 'test',
        CASE WHEN n % 2 = 0 THEN '${space.key('owner', 'ann')}' ELSE (n % 100)::text END, (1700000000000 + n) || '-' || n,
        1, CASE WHEN n > 999800 THEN now() + interval '1 day' END, 0, n % 10000 = 0, ${expiry}, ${expiry}, '{}'
        ${series(1_000_000)};
      INSERT INTO mcp_celery_claims SELECT n, n, ${expiry} ${series(200_000)};
      INSERT INTO mcp_celery_slots SELECT n, 1, ${expiry} ${series(200_000)};
      INSERT INTO mcp_celery_starts SELECT '${space.key('rate', 'tool', 'ann')}', n, now(), ${expiry} ${series(200_000)};
      INSERT INTO mcp_celery_stacks SELECT n, 1, '""', ${expiry} ${series(200_000)};
      ANALYZE`);

    const stored = times(50, (index) =>
      aJob({ token: String(500_000 + index * 997).padStart(36, '0'), revision: 1 }),
    );
    const limits = { undeliveredKey: 'key', cap: 1000, rate: { calls: 500_000, ms: 1000 } };
    const batches: Record<string, Request[]> = {
      admit: times(20, (index) =>
        jobs.admit(space, aJob(), { ...limits, claim: { key: `${index}`, ms: 1000 } }, index),
      ),
      get: stored.map(({ token }) => jobs.get(space, [token])),
      replace: stored.map((job, index) => jobs.replace(space, job, index)),
      reschedule: [jobs.reschedule(space, stored)],
      remove: [jobs.remove(space, stored[0]!)],
      'list all': [jobs.list(space, 'all', '~', 50)],
      'list waiting': [jobs.list(space, 'waiting', '~', 50)],
      "list a busy caller's": [jobs.list(space, { owner: 'ann' }, '1700000500000', 50)],
      "list a new caller's": [jobs.list(space, { owner: 'bob' }, '~', 50)],
      lease: [jobs.leaseDue(space, 500)],
      sweep: [jobs.sweep(space)],
      push: [stacks.push(space, 'key', 'value', 1000)],
      peek: [stacks.peek(space, 'key')],
      pop: [stacks.pop(space, 'key')],
    };
    for (const [name, batch] of Object.entries(batches)) {
      const { text, values } = statementOf(batch).toQuery();
      // A plan hides the statements of a stored function. Its pages and the session's counters include them.
      const client = new Client(database.url);
      await client.connect();
      await client.query('BEGIN');
      const explained = await client.query(`EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${text}`, values);
      const counted = await client.query('SELECT relname FROM pg_stat_xact_user_tables WHERE seq_scan > 0');
      await client.query('COMMIT');
      await client.end();
      const plan: Plan = explained.rows[0]['QUERY PLAN'][0].Plan;
      const scanned = counted.rows;
      // An index scan can still read the whole table, which would take tens of thousands of pages.
      const pages = plan['Shared Hit Blocks'] + plan['Shared Read Blocks'];
      const tooMany = pages > (name === 'sweep' ? 4 * jobs.SWEEP_ROWS * PAGES_PER_ROW : 3000) && pages;
      expect({ name, scanned, tooMany }).toEqual({ name, scanned: [], tooMany: false });
    }

    const count = async (table: string) =>
      Number((await database.query(`SELECT count(*) FROM mcp_celery_${table}`))[0]!.count);
    const before = [await count('jobs'), await count('starts')];
    expect(await ledger.leaseDue(500)).toEqual({ tokens: [], more: true });
    expect([before[0]! - (await count('jobs')), before[1]! - (await count('starts'))]).toEqual([500, 1000]);
  }, 300_000);
});
