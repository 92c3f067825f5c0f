import { setImmediate as nextTurn } from 'node:timers/promises';
import { getOrCreate } from '../../../common/cache.js';
import { LazyConnection } from '../../../common/connection/lazy-connection.js';
import { BackendError, RefusedError } from '../../../common/errors.js';
import { isLockTimeout, needsNewSession, SHOW_READ_ONLY, type Database } from './database.js';
import type { Session } from './session.js';
import type { Row, Sql } from './sql.js';

/** Bounds the advisory locks that one transaction takes from the server's shared lock table. */
const MAX_BATCH_REQUESTS = 100;
const MAX_BATCH_CHARS = 1_000_000;
/** A request that has waited this long for its turn is not sent. */
const QUEUE_TIMEOUT_MS = 4000;
/** A wait for a lock holds up the whole connection, so each is short, and a blocked request takes several turns. */
const LOCK_TIMEOUT_MS = 500;
const SPLIT_LOCK_TIMEOUT_MS = 5;
/** A blocked request of this age gets no further turn. */
const BLOCKED_TIMEOUT_MS = 1500;

export interface Request {
  /** One statement, or with `merge`, a part of one. */
  sql: Sql;
  /** The requests of a batch with the same `key` share one statement, and each gets all of its rows. `sortBy` orders the parts. */
  merge?: { key: string; statement(parts: Sql[]): Sql; sortBy?: string };
  /** Names of advisory locks to hold. */
  locks?: string[];
}

interface Options {
  batchSize?: number;
  /** A write finds out that its server is no longer the primary. A connection that only reads has to ask. */
  onlyReads?: boolean;
}

interface Queued extends Request {
  queuedAt: number;
  resolve(rows: Row[]): void;
  reject(error: BackendError): void;
}

/** The one statement of requests that have the same `merge.key`, or of a single request. */
export function statementOf(requests: Request[]): Sql {
  const { sql, merge } = requests[0]!;
  const sortKey = (request: Request): string => request.merge?.sortBy ?? '';
  const sorted = requests.toSorted(
    (a, b) => Number(sortKey(a) > sortKey(b)) - Number(sortKey(a) < sortKey(b)),
  );
  return merge?.statement(sorted.map((request) => request.sql)) ?? sql;
}

const ageOf = ({ queuedAt }: Queued): number => performance.now() - queuedAt;

/**
 * One connection that commits each request at most once. Requests made in one turn of the event loop, or while a
 * transaction is running, share the next transaction, and so one round trip and one commit. A refusal is a certain
 * rollback, so a refused batch is sent again in halves until only the requests at fault are left.
 */
export class Connection {
  private readonly lazy: LazyConnection<Session>;
  private readonly queue: Queued[] = [];
  /** The halves of refused batches, which go before the queue. */
  private readonly halves: Queued[][] = [];
  private draining: Promise<void> | undefined;
  private prepared: Session | undefined;

  constructor(
    private readonly database: Database,
    private readonly options: Options = {},
  ) {
    this.lazy = new LazyConnection(database.name, {
      open: (onLost) => database.connect(onLost),
      close: (session) => session.close(),
    });
  }

  /** @throws BackendError, `uncertain` if the connection broke with the request in flight. */
  run(request: Request): Promise<Row[]> {
    return new Promise((resolve, reject) => {
      this.queue.push({ ...request, queuedAt: performance.now(), resolve, reject });
      this.draining ??= this.drain();
    });
  }

  async close(): Promise<void> {
    await this.draining;
    await this.lazy.close();
  }

  private async drain(): Promise<void> {
    do {
      await nextTurn();
      try {
        await this.send(await this.readySession());
      } catch (error) {
        // These were never sent, or were rolled back. Failing them now spares each a timeout of its own.
        for (const request of [...this.halves.splice(0).flat(), ...this.queue.splice(0)])
          request.reject(this.database.explain(error, false));
      }
    } while (this.halves.length > 0 || this.queue.length > 0);
    this.draining = undefined;
  }

  private async readySession(): Promise<Session> {
    const { current } = this.lazy;
    if (current && !(await current.isAlive())) this.discard(current);
    const session = await this.lazy.get();
    if (session === this.prepared) return session;
    await this.database.prepare(session).catch((error: unknown) => {
      this.discard(session);
      throw error;
    });
    this.prepared = session;
    return session;
  }

  /** Sends the next batch and settles its requests. Throws only in an outage. */
  private async send(session: Session): Promise<void> {
    const half = this.halves.shift();
    const batch = this.rejectOverdue(half ?? this.takeBatch());
    if (batch.length === 0) return;
    const byStatement = new Map<string | Queued, Queued[]>();
    for (const request of batch)
      getOrCreate(byStatement, request.merge?.key ?? request, () => []).push(request);
    const statements = [...byStatement.values()].map(statementOf);
    if (this.options.onlyReads) statements.push(SHOW_READ_ONLY);
    try {
      const locks = batch.flatMap((request) => request.locks ?? []);
      const results = await session.transact(
        statements,
        locks,
        half ? SPLIT_LOCK_TIMEOUT_MS : LOCK_TIMEOUT_MS,
      );
      if (this.options.onlyReads) this.database.refuseReadOnly(results.at(-1)!);
      for (const [index, requests] of [...byStatement.values()].entries())
        for (const request of requests) request.resolve(results[index]!);
    } catch (cause) {
      if (needsNewSession(cause)) this.discard(session);
      else if (this.retry(batch, cause)) return;
      const error = this.database.explain(cause, true);
      for (const request of batch) request.reject(error);
      if (!(error instanceof RefusedError)) throw cause;
    }
  }

  /** Returns whether the refused requests get another turn. */
  private retry(batch: Queued[], refusal: unknown): boolean {
    const middle = Math.floor(batch.length / 2);
    if (middle > 0) this.halves.unshift(batch.slice(0, middle), batch.slice(middle));
    else if (isLockTimeout(refusal) && ageOf(batch[0]!) < BLOCKED_TIMEOUT_MS) this.queue.push(...batch);
    else return false;
    return true;
  }

  private takeBatch(): Queued[] {
    const { batchSize = MAX_BATCH_REQUESTS } = this.options;
    const batch: Queued[] = [];
    for (let chars = 0; this.queue.length > 0 && batch.length < batchSize && chars < MAX_BATCH_CHARS;) {
      const request = this.queue.shift()!;
      batch.push(request);
      chars += request.sql.chars;
    }
    return batch;
  }

  /** Returns the other requests. */
  private rejectOverdue(batch: Queued[]): Queued[] {
    return batch.filter((request) => {
      if (ageOf(request) <= QUEUE_TIMEOUT_MS) return true;
      request.reject(new BackendError(`The ${this.database.name} is too slow to keep up. Try again.`));
      return false;
    });
  }

  private discard(session: Session): void {
    this.lazy.release(session);
    session.close();
  }
}
