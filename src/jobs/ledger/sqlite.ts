import { randomUUID } from 'node:crypto';
import { LazyConnection } from '../../common/connection/lazy-connection.js';
import { messageOf, RefusedError } from '../../common/errors.js';
import type { Job } from '../job.js';
import { countsUntil } from '../limits.js';
import {
  decodeEntry,
  dueAt,
  encodeEntry,
  isSettled,
  position,
  REVISIT_MS,
  type Admission,
  type Ledger,
  type Obstacle,
  type Scope,
} from './ledger.js';
import { openFile, transaction, WAITING, type LedgerFile, type Query } from './sqlite-file.js';

const NEWEST_NOTE = 'FROM notes WHERE server = ? AND key = ? AND expires_at > ? ORDER BY rowid DESC LIMIT 1';

function takeNote(query: Query, server: string, key: string): string | undefined {
  const sql = `DELETE FROM notes WHERE rowid = (SELECT rowid ${NEWEST_NOTE}) RETURNING text`;
  return query<{ text: string }>(sql, server, key, Date.now())[0]?.text;
}

/** The embedded ledger: one SQLite file, which several processes may share. */
export class SqliteLedger implements Ledger {
  readonly shared = false;
  private readonly link: LazyConnection<LedgerFile>;

  constructor(
    path: string,
    private readonly server: string,
  ) {
    this.link = new LazyConnection(`job ledger (${path})`, {
      open: () => openFile(path),
      close: (it) => it.database.close(),
    });
  }

  create(job: Job, admission: Admission): Promise<Obstacle | undefined> {
    const { token, owner, revision, expiresAt } = job;
    const slot = admission.cap ? countsUntil(job) : 0;
    const values = [
      token,
      this.server,
      owner,
      position(job),
      revision,
      expiresAt,
      dueAt(job),
      slot,
      encodeEntry(job),
    ];
    return this.run((query) =>
      transaction(query, () => {
        const obstacle = admit(query, this.server, job, admission);
        if (!obstacle) query('INSERT INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)', ...values);
        return obstacle;
      }),
    );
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
    const values = [
      job.revision,
      job.expiresAt,
      dueAt(job),
      isSettled(job) ? 0 : 1,
      encodeEntry(job),
      job.token,
      job.revision - 1,
    ];
    const sql = `UPDATE jobs SET revision = ?, expires_at = ?, due_at = ?, counts_until = counts_until * ?, entry = ?
      WHERE token = ? AND revision = ? RETURNING token`;
    return (await this.run((query) => query(sql, ...values))).length > 0;
  }

  async delete(job: Job): Promise<void> {
    await this.run((query) => query('DELETE FROM jobs WHERE token = ?', job.token));
  }

  async list(scope: Scope, before: string, limit: number): Promise<string[]> {
    const [condition, ...values] =
      scope === 'all' ? ['TRUE'] : scope === 'waiting' ? [WAITING] : ['owner = ?', scope.owner];
    const sql = `SELECT position FROM jobs WHERE server = ? AND ${condition} AND position < ? ORDER BY position DESC LIMIT ?`;
    const rows = await this.run((query) =>
      query<{ position: string }>(sql, this.server, ...values, before, limit),
    );
    return rows.map((row) => row.position);
  }

  claimDue(limit: number): Promise<{ tokens: string[]; more: boolean }> {
    return this.run((query) => {
      const now = Date.now();
      query('DELETE FROM jobs WHERE server = ?1 AND due_at <= ?2 AND expires_at <= ?2', this.server, now);
      for (const table of ['claims', 'starts', 'weights', 'notes'])
        query(`DELETE FROM ${table} WHERE expires_at <= ?`, now);
      const rows = query<{ token: string }>(
        `UPDATE jobs SET due_at = ? WHERE token IN
          (SELECT token FROM jobs WHERE server = ? AND due_at <= ? ORDER BY due_at LIMIT ?) RETURNING token`,
        now + REVISIT_MS,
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
        for (const job of jobs) query('UPDATE jobs SET due_at = ? WHERE token = ?', dueAt(job), job.token);
      }),
    );
  }

  async push(key: string, text: string, ms: number): Promise<void> {
    const until = Math.ceil(Date.now() + ms);
    await this.run((query) => query('INSERT INTO notes VALUES (?, ?, ?, ?)', this.server, key, text, until));
  }

  peek(key: string): Promise<string | undefined> {
    return this.run(
      (query) => query<{ text: string }>(`SELECT text ${NEWEST_NOTE}`, this.server, key, Date.now())[0]?.text,
    );
  }

  pop(key: string): Promise<string | undefined> {
    return this.run((query) => takeNote(query, this.server, key));
  }

  async id(): Promise<string> {
    const sql = 'INSERT INTO servers VALUES (?, ?) ON CONFLICT DO UPDATE SET id = id RETURNING id';
    const [row] = await this.run((query) => query<{ id: string }>(sql, this.server, randomUUID()));
    return row!.id;
  }

  close(): Promise<void> {
    return this.link.close();
  }

  private async run<T>(work: (query: Query) => T): Promise<T> {
    const { query } = await this.link.get();
    try {
      return work(query);
    } catch (error) {
      throw new RefusedError(`The ${this.link.name} refused: ${messageOf(error)}`);
    }
  }
}

function admit(
  query: Query,
  server: string,
  job: Job,
  { stray, claim, cap, rate }: Admission,
): Obstacle | undefined {
  const holder = stray && takeNote(query, server, stray);
  if (holder) return { kind: 'stray', holder };
  const now = Date.now();
  const { weight = 1 } = job;
  const [claimKey, rateKey] = [`${claim?.key} ${server}`, JSON.stringify([server, job.tool, job.owner])];
  if (claim) {
    const [held] = query<{ token: string }>(
      'SELECT token FROM claims WHERE key = ? AND expires_at > ?',
      claimKey,
      now,
    );
    if (held && held.token !== claim.replacing) return { kind: 'claim', holder: held.token };
  }
  if (cap) {
    const sql = `SELECT total(coalesce(weight, 1)) AS used FROM jobs LEFT JOIN weights USING (token)
      WHERE server = ? AND owner = ? AND counts_until > ?`;
    if (query<{ used: number }>(sql, server, job.owner, now)[0]!.used + weight > cap) return { kind: 'cap' };
  }
  if (rate) {
    const sql = 'SELECT expires_at FROM starts WHERE key = ? ORDER BY expires_at DESC LIMIT 1 OFFSET ?';
    const [oldest] = query<{ expires_at: number }>(sql, rateKey, rate.calls - weight);
    if (oldest && oldest.expires_at > now) return { kind: 'rate', retryMs: oldest.expires_at - now };
    for (let start = 0; start < weight; start++)
      query('INSERT INTO starts VALUES (?, ?)', rateKey, now + rate.ms);
  }
  if (cap && weight > 1) query('INSERT INTO weights VALUES (?, ?, ?)', job.token, weight, countsUntil(job));
  if (claim) query('REPLACE INTO claims VALUES (?, ?, ?)', claimKey, job.token, now + claim.ms);
  return undefined;
}
