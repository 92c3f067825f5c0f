import { createHash } from 'node:crypto';
import { Socket, type NetConnectOpts } from 'node:net';
import type { Client, ClientConfig, Query } from 'pg';
import { messageOf } from '../../../common/errors.js';
import {
  CONNECT_IDLE_TIMEOUT_MS,
  QUERY_IDLE_TIMEOUT_MS,
  withIdleTimeout,
} from '../../../sql/idle-timeout.js';
import { sendCancelRequest, type BackendKey } from './cancel.js';
import { runPipeline } from './pipeline.js';
import { sql, type Row, type Sql } from './sql.js';

/** Far below any load balancer's idle timeout, and above the pauses of a busy connection. */
const IDLE_AFTER_MS = 100;
const PING_TIMEOUT_MS = 400;
/** The server is silent while it receives and stores a large entry. */
const UPLOAD_CHARS_PER_MS = 5000;

const LOCK_TIMEOUT_MS = 1500;

// Nothing here outlasts the transaction, so PgBouncer can hand the server's connection on. A wait for a lock ends
// before the bridge gives up, which makes it a refusal and not a write in doubt.
const preamble = (lockTimeoutMs: number): string[] => [
  'BEGIN ISOLATION LEVEL READ COMMITTED',
  `SET LOCAL lock_timeout = ${lockTimeoutMs}`,
  'SET LOCAL statement_timeout = 30000',
];

/** All of a transaction's advisory locks are taken first and in one order, so that they cannot deadlock. */
function takeLocks(names: string[]): Sql {
  const ids = [...new Set(names)].map((name) => createHash('sha256').update(name).digest().readBigInt64BE());
  return sql`SELECT pg_advisory_xact_lock(unnest(${ids.map(String).sort()}::bigint[]))`;
}

/** One socket to PostgreSQL, with a timeout on every wait. */
export class Session {
  private lastReplyAt = performance.now();
  private cancelling = false;

  private constructor(
    private readonly client: Client,
    private readonly socket: Socket,
    private readonly address: NetConnectOpts,
    private readonly PgQuery: typeof Query,
  ) {}

  static async open(config: ClientConfig, onLost: () => void): Promise<Session> {
    const { Client, Query } = await import('pg');
    const socket = new Socket();
    const client = new Client({ ...config, stream: () => socket });
    client.on('error', () => socket.destroy());
    await withIdleTimeout(socket, CONNECT_IDLE_TIMEOUT_MS, client.connect()).catch((error: unknown) => {
      socket.destroy();
      throw error;
    });
    socket.once('close', onLost);
    // The host's name may stand for several servers, and only this one knows the connection's key.
    const address = client.host.startsWith('/')
      ? { path: `${client.host}/.s.PGSQL.${client.port}` }
      : { host: socket.remoteAddress ?? client.host, port: client.port };
    return new Session(client, socket, address, Query);
  }

  /** Takes the locks and runs the statements as one transaction in one round trip. Returns the rows of each. */
  async transact(statements: Sql[], locks: string[] = [], lockTimeoutMs = LOCK_TIMEOUT_MS): Promise<Row[][]> {
    const all = locks.length > 0 ? [takeLocks(locks), ...statements] : statements;
    const timeoutMs =
      QUERY_IDLE_TIMEOUT_MS + all.reduce((sum, it) => sum + it.chars, 0) / UPLOAD_CHARS_PER_MS;
    const work = runPipeline(this.client, this.PgQuery, preamble(lockTimeoutMs), all);
    try {
      return (await this.waitFor(work, timeoutMs, () => void this.cancel())).slice(-statements.length);
    } catch (error) {
      if (!this.cancelling) await this.rollBack(error);
      throw error;
    }
  }

  /** A load balancer may drop an idle connection silently, which would leave the next write in doubt. */
  async isAlive(): Promise<boolean> {
    if (this.socket.destroyed) return false;
    if (performance.now() - this.lastReplyAt < IDLE_AFTER_MS) return true;
    return this.waitFor(this.client.query('SELECT 1'), PING_TIMEOUT_MS).then(
      () => true,
      () => false,
    );
  }

  close(): void {
    if (this.cancelling) return;
    this.client.end().catch(() => {});
    this.socket.destroySoon();
  }

  /**
   * An error aborts the transaction, which then stays open and keeps its place in PgBouncer's pool. If the server does
   * not answer the rollback, the error may be a crash after the commit: `lc_messages` can translate its severity.
   */
  private async rollBack(cause: unknown): Promise<void> {
    try {
      await this.waitFor(this.client.query('ROLLBACK'), PING_TIMEOUT_MS);
    } catch {
      this.socket.destroy();
      throw new Error(messageOf(cause), { cause });
    }
  }

  /**
   * A backend that waits for a synchronous standby does not notice a closed socket, and keeps its locks and its
   * connection slot. A cancel ends the wait and leaves the commit in place, so the write stays in doubt. PgBouncer
   * forwards a cancel only while the client is connected.
   */
  private async cancel(): Promise<void> {
    this.cancelling = true;
    await sendCancelRequest(this.address, this.client as Client & BackendKey);
    this.socket.destroy();
  }

  private async waitFor<T>(work: Promise<T>, timeoutMs: number, abandon?: () => void): Promise<T> {
    const result = await withIdleTimeout(this.socket, timeoutMs, work, abandon);
    this.lastReplyAt = performance.now();
    return result;
  }
}
