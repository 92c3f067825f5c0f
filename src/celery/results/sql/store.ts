import { batched, chunks } from '../../../common/batch.js';
import { LazyConnection } from '../../../common/connection/lazy-connection.js';
import { BackendError, messageOf } from '../../../common/errors.js';
import { log } from '../../../common/log.js';
import type { TaskState } from '../../../jobs/observation.js';
import type { ResultStore } from '../store.js';
import { abortRow } from './abort.js';
import type { Connection, Driver, Row } from './connection.js';
import type { Layout } from './layouts.js';

/** Well below MySQL's limit on parameters. */
const TOKENS_PER_QUERY = 16_384;

/** Polls a table of results. One query is under way at a time, and reads made meanwhile share the next. */
export class SqlResults implements ResultStore {
  readonly revokeOverwritesResult = true;
  warning: string | undefined;
  private readonly link: LazyConnection<Connection>;
  private readonly fetch = batched((requests: Request[]) => this.serve(requests));
  /** Opened at the first abort. Writes take turns on it, apart from the polling. */
  private readonly writer: LazyConnection<Connection>;
  private writing: Promise<unknown> = Promise.resolve();
  private failure: { error: unknown; at: number } | undefined;

  constructor(
    private readonly driver: Driver,
    private readonly layout: Layout,
  ) {
    const link = (): LazyConnection<Connection> =>
      new LazyConnection(`result backend (${driver.label})`, {
        open: (onLost) => driver.open(onLost),
        close: (connection) => connection.close(),
      });
    [this.link, this.writer] = [link(), link()];
  }

  async read(tokens: string[]): Promise<TaskState[]> {
    if (tokens.length === 0) return [];
    const found = await this.fetch({ tokens, at: performance.now() });
    return tokens.flatMap((token) => found.get(token) ?? []);
  }

  abort(token: string): Promise<boolean> {
    const written = this.writing.then(async () =>
      abortRow(await this.writer.get(), this.driver, this.layout, token),
    );
    this.writing = written.catch(() => {});
    return written;
  }

  async close(): Promise<void> {
    await Promise.all([this.link.close(), this.writer.close()]);
  }

  private async serve(requests: Request[]): Promise<Map<string, TaskState>> {
    // Reads that waited behind a failing one share its error, or they would wait twice as long for their own.
    if (this.failure && requests[0]!.at < this.failure.at) throw this.failure.error;
    const tokens = [...new Set(requests.flatMap((request) => request.tokens))];
    const found = new Map<string, TaskState>();
    try {
      for (const part of chunks(tokens, TOKENS_PER_QUERY)) {
        for (const row of await this.select(part)) {
          const info = this.layout.read(row);
          found.set(info.token, info);
        }
      }
    } catch (error) {
      this.failure = { error, at: performance.now() };
      throw error;
    }
    return found;
  }

  private async select(tokens: string[]): Promise<Row[]> {
    const connection = await this.link.get();
    const rows = await connection.select(tokens).catch((error: unknown) => {
      throw new BackendError(this.warn(`cannot be read: ${messageOf(error)}`));
    });
    if (rows) {
      this.warning = undefined;
      return rows;
    }
    const { table, ifMissing } = this.layout;
    const advice = ifMissing ?? 'A worker creates it for its first result.';
    const absence = this.driver.describeMissingFile?.();
    const message = this.warn(`has no table "${table.name}"${absence ? `: ${absence}` : ''}. ${advice}`);
    if (ifMissing) throw new BackendError(message);
    return [];
  }

  /** Logs a complaint once, however often the polling meets it. */
  private warn(complaint: string): string {
    const message = `The ${this.link.name} ${complaint}`;
    if (message !== this.warning) log.warn(message);
    return (this.warning = message);
  }
}

interface Request {
  tokens: string[];
  at: number;
}
