/*
 * No two of the ledger's transactions can deadlock, because each waits for locks in one of these ways:
 *
 *   claims, slots, starts, stacks   A row is written under the advisory lock of its key, which is taken first.
 *   jobs                            Rows are locked in the order of their tokens.
 *   the lease and the sweep         They skip locked rows, and so never wait.
 */
import { randomUUID } from 'node:crypto';
import type { ServerAddress } from '../../../sql/url.js';
import type { Job } from '../../job.js';
import { decodeEntry } from '../entry.js';
import type { Admission, Ledger, Rejection, Risk, Scope } from '../ledger.js';
import { Connection } from './connection.js';
import { Database } from './database.js';
import * as jobs from './jobs.js';
import { Namespace } from './namespace.js';
import { sql, type Row } from './sql.js';
import * as stacks from './stacks.js';

const topValue = ([row]: Row[]): string | undefined => row && stacks.decodeValue(row.value);

/** The ledger in PostgreSQL. Each kind of work has a connection, so that a read never waits for a lock or a commit. */
export class PostgresLedger implements Ledger {
  readonly shared = true;
  private readonly space: Namespace;
  private readonly reads: Connection;
  private readonly replaces: Connection;
  /** For the work that takes advisory locks: creating jobs, and the stacks. */
  private readonly locking: Connection;
  /** Never batched: two of these statements in one transaction would lock jobs out of order. */
  private readonly upkeep: Connection;
  private ledgerId: string = randomUUID();
  private calls = 0;

  constructor(address: ServerAddress, server: string) {
    const database = new Database(address);
    this.space = new Namespace(database.names, server);
    this.reads = new Connection(database, { onlyReads: true });
    this.replaces = new Connection(database);
    this.locking = new Connection(database);
    this.upkeep = new Connection(database, { batchSize: 1 });
  }

  async create(job: Job, admission: Admission): Promise<Rejection | undefined> {
    const call = this.calls++;
    const result = jobs.resultOf(call, await this.locking.run(jobs.admit(this.space, job, admission, call)));
    if (result === null) return undefined;
    const [kind, detail] = result as [Rejection['kind'], string];
    if (kind === 'cap') return { kind };
    if (kind === 'rate') return { kind, retryMs: Number(detail) };
    return { kind, value: kind === 'claim' ? detail : stacks.decodeValue(detail) };
  }

  async get(tokens: string[]): Promise<(Job | undefined)[]> {
    // A caller can send any text as a token, and a NUL is an error in PostgreSQL.
    const storable = tokens.filter((token) => !token.includes('\0'));
    const rows = storable.length > 0 ? await this.reads.run(jobs.get(this.space, storable)) : [];
    const entries = new Map(rows.map(({ token, entry }) => [token, entry as string]));
    return tokens.map((token) => decodeEntry(entries.get(token)));
  }

  async replace(job: Job): Promise<boolean> {
    const call = this.calls++;
    return jobs.resultOf(call, await this.replaces.run(jobs.replace(this.space, job, call))) === true;
  }

  async delete(job: Job): Promise<void> {
    await this.upkeep.run(jobs.remove(this.space, job));
  }

  async list(scope: Scope, before: string, limit: number): Promise<string[]> {
    const rows = await this.reads.run(jobs.list(this.space, scope, before, limit));
    return rows.map(({ position }) => position as string);
  }

  async leaseDue(limit: number): Promise<{ tokens: string[]; more: boolean }> {
    const [swept] = await this.upkeep.run(jobs.sweep(this.space));
    const due = await this.upkeep.run(jobs.leaseDue(this.space, limit));
    return {
      tokens: due.filter(({ expired }) => !expired).map(({ token }) => token as string),
      more: due.length === limit || Number(swept!.rows) === jobs.SWEEP_ROWS,
    };
  }

  async reschedule(due: Job[]): Promise<void> {
    if (due.length > 0) await this.upkeep.run(jobs.reschedule(this.space, due));
  }

  async push(key: string, value: string, ttlMs: number): Promise<number> {
    const [row] = await this.locking.run(stacks.push(this.space, key, value, ttlMs));
    return Number(row!.size);
  }

  async peek(key: string): Promise<string | undefined> {
    return topValue(await this.locking.run(stacks.peek(this.space, key)));
  }

  async pop(key: string): Promise<string | undefined> {
    return topValue(await this.locking.run(stacks.pop(this.space, key)));
  }

  async id(): Promise<string> {
    const [row] = await this.upkeep.run(jobs.ledgerId(this.space, this.ledgerId));
    this.ledgerId = row!.id as string;
    return this.ledgerId;
  }

  async risk(): Promise<Risk | undefined> {
    const [row] = await this.reads.run({ sql: sql`SHOW synchronous_commit` });
    if (row!.synchronous_commit !== 'off') return undefined;
    return {
      message:
        "The job ledger's PostgreSQL has synchronous_commit off, so a crash loses the newest jobs. " +
        'Their tokens then answer not_found.',
      fix: "Run ALTER ROLE ... SET synchronous_commit = on for the bridge's role.",
    };
  }

  async close(): Promise<void> {
    await Promise.all([this.reads, this.replaces, this.locking, this.upkeep].map((it) => it.close()));
  }
}
