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

/** Polls a table of results. One query is in flight at a time, and reads made meanwhile share the next query. */
export class SqlResults implements ResultStore {
  readonly revokeOverwritesResult = true;
  warning: string | undefined;
  private readonly reader: LazyConnection<Connection>;
  private readonly fetch = batched((requests: ReadRequest[]) => this.readBatch(requests));
  /** Opened at the first abort. Writes run on it one at a time, and never delay the polling. */
  private readonly writer: LazyConnection<Connection>;
  private writing: Promise<unknown> = Promise.resolve();
  private failure: { error: unknown; at: number } | undefined;

  constructor(
    private readonly driver: Driver,
    private readonly layout: Layout,
  ) {
    const reader = (): LazyConnection<Connection> =>
      new LazyConnection(`result backend (${driver.label})`, {
        open: (onLost) => driver.open(onLost),
        close: (connection) => connection.close(),
      });
    [this.reader, this.writer] = [reader(), reader()];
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
    await Promise.all([this.reader.close(), this.writer.close()]);
  }

  private async readBatch(requests: ReadRequest[]): Promise<Map<string, TaskState>> {
    // Reads that queued behind a failed query share its error, or they would wait for a second timeout.
    if (this.failure && requests[0]!.at < this.failure.at) throw this.failure.error;
    const tokens = [...new Set(requests.flatMap((request) => request.tokens))];
    const found = new Map<string, TaskState>();
    try {
      for (const part of chunks(tokens, TOKENS_PER_QUERY)) {
        for (const row of await this.select(part)) {
          const state = this.layout.read(row);
          found.set(state.token, state);
        }
      }
    } catch (error) {
      this.failure = { error, at: performance.now() };
      throw error;
    }
    return found;
  }

  private async select(tokens: string[]): Promise<Row[]> {
    const connection = await this.reader.get();
    const rows = await connection.select(tokens).catch((error: unknown) => {
      throw new BackendError(this.warn(`cannot be read: ${messageOf(error)}`));
    });
    if (rows) {
      this.warning = undefined;
      return rows;
    }
    const { table, missingTableFix } = this.layout;
    const advice = missingTableFix ?? 'A worker creates it for its first result.';
    const missingFile = this.driver.describeMissingFile?.();
    const message = this.warn(
      `has no table "${table.name}"${missingFile ? `: ${missingFile}` : ''}. ${advice}`,
    );
    if (missingTableFix) throw new BackendError(message);
    return [];
  }

  /** Logs a problem once, however often the polling meets it. */
  private warn(problem: string): string {
    const message = `The ${this.reader.name} ${problem}`;
    if (message !== this.warning) log.warn(message);
    this.warning = message;
    return message;
  }
}

interface ReadRequest {
  tokens: string[];
  at: number;
}
