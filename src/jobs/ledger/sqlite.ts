import { randomUUID } from 'node:crypto';
import { batched } from '../../common/batch.js';
import { LazyConnection } from '../../common/connection/lazy-connection.js';
import { messageOf, RefusedError } from '../../common/errors.js';
import { INTERVALS } from '../intervals.js';
import type { Job } from '../job.js';
import { slotExpiresAt } from '../limits.js';
import { isUnfinished } from '../state/phase.js';
import { decodeEntry, encodeEntry } from './entry.js';
import { dueAt, position, type Admission, type Ledger, type Rejection, type Scope } from './ledger.js';
import { openFile, transaction, WAITING, type LedgerFile, type Query } from './sqlite-file.js';

const SCOPES = { all: 'TRUE', waiting: WAITING };
const TOP_OF_STACK = 'FROM notes WHERE server = ? AND key = ? AND expires_at > ? ORDER BY rowid DESC LIMIT 1';

function popValue(query: Query, server: string, key: string): string | undefined {
  const sql = `DELETE FROM notes WHERE rowid = (SELECT rowid ${TOP_OF_STACK}) RETURNING text`;
  return query<{ text: string }>(sql, server, key, Date.now())[0]?.text;
}

/** The embedded ledger: one SQLite file, which several processes may share. */
export class SqliteLedger implements Ledger {
  readonly shared = false;
  private readonly file: LazyConnection<LedgerFile>;

  constructor(
    path: string,
    private readonly server: string,
  ) {
    this.file = new LazyConnection(`job ledger (${path})`, {
      open: () => openFile(path),
      close: (it) => it.database.close(),
    });
  }

  async create(job: Job, admission: Admission): Promise<Rejection | undefined> {
    const request = { job, admission };
    return (await this.createAll(request)).get(request);
  }

  async get(tokens: string[]): Promise<(Job | undefined)[]> {
    const rows = await this.run((query) =>
      query<{ token: string; entry: string }>(
        'SELECT token, entry FROM jobs WHERE token IN (SELECT value FROM json_each(?)) AND +server = ? AND expires_at > ?',
        JSON.stringify(tokens),
        this.server,
        Date.now(),
      ),
    );
    const entries = new Map(rows.map((row) => [row.token, row.entry]));
    return tokens.map((token) => decodeEntry(entries.get(token)));
  }

  async replace(job: Job): Promise<boolean> {
    const { token, revision, expiresAt } = job;
    const values = [revision, expiresAt, dueAt(job, Date.now()), isUnfinished(job) ? 1 : 0, encodeEntry(job)];
    const sql = `UPDATE jobs SET revision = ?, expires_at = ?, due_at = ?, counts_until = counts_until * ?, entry = ?
      WHERE token = ? AND revision = ? RETURNING token`;
    return (await this.run((query) => query(sql, ...values, token, revision - 1))).length > 0;
  }

  async delete(job: Job): Promise<void> {
    await this.run((query) => query('DELETE FROM jobs WHERE token = ?', job.token));
  }

  async list(scope: Scope, before: string, limit: number): Promise<string[]> {
    const [condition, ...values] = typeof scope === 'string' ? [SCOPES[scope]] : ['owner = ?', scope.owner];
    const sql = `SELECT position FROM jobs WHERE server = ? AND ${condition} AND position < ? ORDER BY position DESC LIMIT ?`;
    const rows = await this.run((query) =>
      query<{ position: string }>(sql, this.server, ...values, before, limit),
    );
    return rows.map((row) => row.position);
  }

  leaseDue(limit: number): Promise<{ tokens: string[]; more: boolean }> {
    return this.run((query) => {
      const now = Date.now();
      query('DELETE FROM jobs WHERE server = ?1 AND due_at <= ?2 AND expires_at <= ?2', this.server, now);
      for (const table of ['claims', 'starts', 'periods', 'weights', 'notes'])
        query(`DELETE FROM ${table} WHERE expires_at <= ?`, now);
      const rows = query<{ token: string }>(
        `UPDATE jobs SET due_at = ? WHERE token IN
          (SELECT token FROM jobs WHERE server = ? AND due_at <= ? ORDER BY due_at LIMIT ?) RETURNING token`,
        now + INTERVALS.reconciler.revisit,
        this.server,
        now,
        limit,
      );
      return { tokens: rows.map((row) => row.token), more: rows.length === limit };
    });
  }

  reschedule(jobs: Job[]): Promise<void> {
    return this.run((query) =>
      transaction(query, () => {
        for (const job of jobs)
          query('UPDATE jobs SET due_at = ? WHERE token = ?', dueAt(job, Date.now()), job.token);
      }),
    );
  }

  push(key: string, value: string, ttlMs: number): Promise<number> {
    const now = Date.now();
    return this.run((query) =>
      transaction(query, () => {
        query('INSERT INTO notes VALUES (?, ?, ?, ?)', this.server, key, value, Math.ceil(now + ttlMs));
        const sql = 'SELECT count(*) AS size FROM notes WHERE server = ? AND key = ? AND expires_at > ?';
        return query<{ size: number }>(sql, this.server, key, now)[0]!.size;
      }),
    );
  }

  peek(key: string): Promise<string | undefined> {
    return this.run(
      (query) =>
        query<{ text: string }>(`SELECT text ${TOP_OF_STACK}`, this.server, key, Date.now())[0]?.text,
    );
  }

  pop(key: string): Promise<string | undefined> {
    return this.run((query) => popValue(query, this.server, key));
  }

  async id(): Promise<string> {
    const sql = 'INSERT INTO servers VALUES (?, ?) ON CONFLICT DO UPDATE SET id = id RETURNING id';
    const [row] = await this.run((query) => query<{ id: string }>(sql, this.server, randomUUID()));
    return row!.id;
  }

  close(): Promise<void> {
    return this.file.close();
  }

  /** Concurrent starts share a transaction, since a commit takes longer than the rest of a start. */
  private readonly createAll = batched((requests: { job: Job; admission: Admission }[]) =>
    this.run((query) =>
      transaction(
        query,
        () => new Map(requests.map((it) => [it, insert(query, this.server, it.job, it.admission)])),
      ),
    ),
  );

  private async run<T>(work: (query: Query) => T): Promise<T> {
    const { query } = await this.file.get();
    try {
      return work(query);
    } catch (error) {
      throw new RefusedError(`The ${this.file.name} refused: ${messageOf(error)}`);
    }
  }
}

function insert(query: Query, server: string, job: Job, admission: Admission): Rejection | undefined {
  const rejection = admit(query, server, job, admission);
  if (rejection) return rejection;
  const { token, owner, revision, expiresAt } = job;
  const slot = admission.cap ? slotExpiresAt(job) : 0;
  const columns = [token, server, owner, position(job), revision, expiresAt, dueAt(job, Date.now()), slot];
  query('INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)', ...columns, encodeEntry(job));
  return undefined;
}

/**
 * Moves the key's starts to the current period, which a new manifest may have changed. Older bridges write to `starts`
 * too, so it has no column for the period. They record no period, and their starts count for one period more at most.
 */
function applyPeriod(query: Query, key: string, ms: number, now: number): void {
  const [previous] = query<{ ms: number }>(
    'SELECT ms FROM periods WHERE key = ? AND expires_at > ?',
    key,
    now,
  );
  if (previous && previous.ms !== ms) {
    const sql = 'UPDATE starts SET expires_at = expires_at + ? WHERE key = ? AND expires_at > ?';
    query(sql, ms - previous.ms, key, now);
  }
  query('UPDATE starts SET expires_at = ?2 WHERE key = ?1 AND expires_at > ?2', key, now + ms);
  query('REPLACE INTO periods VALUES (?, ?, ?)', key, ms, now + ms);
}

/** Runs the checks of an `Admission`, and if all pass, records the job under each. */
function admit(
  query: Query,
  server: string,
  job: Job,
  { undeliveredKey, claim, cap, rate }: Admission,
): Rejection | undefined {
  const undelivered = undeliveredKey && popValue(query, server, undeliveredKey);
  if (undelivered) return { kind: 'undelivered', value: undelivered };
  const now = Date.now();
  const { weight = 1 } = job;
  const [claimKey, rateKey] = [`${claim?.key} ${server}`, JSON.stringify([server, job.tool, job.owner])];
  if (claim) {
    const [claimant] = query<{ token: string }>(
      'SELECT token FROM claims WHERE key = ? AND expires_at > ?',
      claimKey,
      now,
    );
    if (claimant && claimant.token !== claim.replacing) return { kind: 'claim', value: claimant.token };
  }
  if (cap) {
    const sql = `SELECT total(coalesce(weight, 1)) AS used FROM jobs LEFT JOIN weights USING (token)
      WHERE server = ? AND owner = ? AND counts_until > ?`;
    if (query<{ used: number }>(sql, server, job.owner, now)[0]!.used + weight > cap) return { kind: 'cap' };
  }
  if (rate) {
    applyPeriod(query, rateKey, rate.ms, now);
    const sql = 'SELECT expires_at FROM starts WHERE key = ? ORDER BY expires_at DESC LIMIT 1 OFFSET ?';
    const [oldest] = query<{ expires_at: number }>(sql, rateKey, rate.calls - weight);
    if (oldest && oldest.expires_at > now) return { kind: 'rate', retryMs: oldest.expires_at - now };
    for (let start = 0; start < weight; start++)
      query('INSERT INTO starts VALUES (?, ?)', rateKey, now + rate.ms);
  }
  if (cap && weight > 1) query('INSERT INTO weights VALUES (?, ?, ?)', job.token, weight, slotExpiresAt(job));
  if (claim) query('REPLACE INTO claims VALUES (?, ?, ?)', claimKey, job.token, now + claim.ms);
  return undefined;
}
