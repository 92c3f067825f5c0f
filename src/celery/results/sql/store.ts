import { batched, chunks } from '../../../common/batch.js';
import { LazyConnection } from '../../../common/connection/lazy-connection.js';
import { BackendError, messageOf } from '../../../common/errors.js';
import { log } from '../../../common/log.js';
import type { BackendHost } from '../../../jobs/backend.js';
import type { TaskState } from '../../../jobs/observation.js';
import { BATCHED_BYTES, limitOf, withoutLongResult } from '../size.js';
import type { ReadOptions, ResultStore } from '../store.js';
import { abortRow } from './abort.js';
import { bytesToLoad, selectList, textOf, unloadedBytes } from './columns.js';
import type { Connection, Driver, Row } from './connection.js';
import type { Layout } from './layouts.js';

/** With `BATCHED_BYTES`, this bounds the size of a response. */
const TOKENS_PER_QUERY = 2000;
/** How long a table is taken to lack the `children` column, before the catalog is asked again. */
const NO_CHILDREN_TTL_MS = 5000;

/** Polls a table of results. One query is in flight at a time, and reads made meanwhile share the next query. */
export class SqlResults implements ResultStore {
  readonly revokeOverwritesResult = true;
  warning: string | undefined;
  private readonly reader: LazyConnection<Connection>;
  private readonly fetch = batched((requests: ReadRequest[]) => this.readBatch(requests));
  /** Opened at the first abort. Writes run on it one at a time, and never delay the polling. */
  private readonly writer: LazyConnection<Connection>;
  private writing: Promise<unknown> = Promise.resolve();
  private limit = limitOf();
  /** Undefined until the table has been seen. */
  private childrenColumn: { exists: boolean; at: number } | undefined;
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

  open(host: BackendHost): void {
    this.limit = limitOf(host);
  }

  async read(tokens: string[], { withResult }: ReadOptions = {}): Promise<TaskState[]> {
    if (tokens.length === 0) return [];
    const found = await this.fetch({ tokens, withResult, at: performance.now() });
    return tokens.flatMap((token) => found.get(token) ?? []);
  }

  async recordsChildren(): Promise<boolean | undefined> {
    if (!this.layout.mayHaveChildrenColumn) return true;
    if (!this.childrenColumn?.exists)
      await this.fetch({ tokens: [], checkColumns: true, at: performance.now() });
    return this.childrenColumn?.exists;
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
    const wanted = new Set(requests.flatMap((request) => (request.withResult ? request.tokens : [])));
    try {
      if (requests.some((request) => request.checkColumns)) await this.checkColumns();
      for (const part of chunks(tokens, TOKENS_PER_QUERY)) {
        for (const row of await this.selectBatch(part)) {
          const withResult = wanted.has(textOf(row.task_id) ?? '');
          const state = this.layout.read(await this.withLongColumns(row, withResult), this.limit);
          found.set(state.token, withResult || tokens.length === 1 ? state : withoutLongResult(state));
        }
      }
    } catch (error) {
      this.failure = { error, at: performance.now() };
      throw error;
    }
    return found;
  }

  private get longColumns(): string[] {
    return [...this.layout.longColumns, ...(this.childrenColumn?.exists ? ['children'] : [])];
  }

  /** A worker can add the `children` column at any time. Only a success needs it, so only then is it looked for. */
  private async selectBatch(tokens: string[]): Promise<Row[]> {
    const rows = await this.select(tokens, BATCHED_BYTES);
    const known = this.childrenColumn;
    if (!this.layout.mayHaveChildrenColumn || known?.exists) return rows;
    if (known && performance.now() - known.at < NO_CHILDREN_TTL_MS) return rows;
    if (!rows.some((row) => textOf(row.status) === 'SUCCESS')) return rows;
    await this.checkColumns();
    return this.childrenColumn?.exists ? this.select(tokens, BATCHED_BYTES) : rows;
  }

  private async checkColumns(): Promise<void> {
    const names = await (await this.reader.get()).columnNames().catch(this.throwUnreadable);
    this.childrenColumn =
      names.length > 0 ? { exists: names.includes('children'), at: performance.now() } : undefined;
  }

  /** Reads a row again, alone, if the batch left out a column that is worth loading. */
  private async withLongColumns(row: Row, withResult: boolean): Promise<Row> {
    const maxBytes = bytesToLoad(row, this.limit, withResult);
    const sizes = this.longColumns.map((column) => unloadedBytes(row, column));
    if (!sizes.some((size) => size > 0 && size <= maxBytes)) return row;
    return (await this.select([textOf(row.task_id) ?? ''], maxBytes))[0] ?? row;
  }

  private readonly throwUnreadable = (error: unknown): never => {
    throw new BackendError(this.warn(`cannot be read: ${messageOf(error)}`));
  };

  private async select(tokens: string[], maxBytes: number): Promise<Row[]> {
    const connection = await this.reader.get();
    const columns = selectList(this.layout.columns, this.longColumns, maxBytes, this.limit);
    const rows = await connection.select(columns, tokens).catch((error: unknown) => {
      // The table may have been replaced by one with no `children` column.
      this.childrenColumn = undefined;
      return this.throwUnreadable(error);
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

interface ReadRequest extends ReadOptions {
  tokens: string[];
  checkColumns?: true;
  at: number;
}
