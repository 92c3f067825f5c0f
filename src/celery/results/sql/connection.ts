import type { Socket } from 'node:net';

export type Row = Record<string, unknown>;

export interface Table {
  schema?: string;
  name: string;
  columns: string[];
}

/** A connection for one table of results. It is read-only until `write` is called. */
export interface Connection {
  /** The rows of these tasks, in one query. Undefined if there is no such table. */
  select(tokens: string[]): Promise<Row[] | undefined>;
  /** Runs a statement with one `?`, and gives the number of rows that it met. No `select` may be under way. */
  write(sql: string, token: string): Promise<number>;
  close(): void;
}

export interface Driver {
  dialect: 'postgresql' | 'mysql' | 'sqlite';
  /** Names the database in messages. */
  label: string;
  /** Says where the database was looked for, if it is not there. */
  describeMissingFile?(): string | undefined;
  open(onLost: () => void): Promise<Connection>;
}

export function quotedName({ schema, name }: Table, quote: string): string {
  const quoted = (part: string): string => quote + part.replaceAll(quote, quote + quote) + quote;
  return `${schema ? `${quoted(schema)}.` : ''}${quoted(name)}`;
}

/** A query up to its comparison of `task_id`. */
export function selectFrom(table: Table, quote: string): string {
  return `SELECT ${table.columns.join(', ')} FROM ${quotedName(table, quote)} WHERE task_id`;
}

export function codeOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'code' in error ? String(error.code) : '';
}

export const QUERY_IDLE_TIMEOUT_MS = 2400;
/** A database that sleeps when idle takes a while to wake. */
export const CONNECT_IDLE_TIMEOUT_MS = 5000;
const IDLE_CHECK_INTERVAL_MS = 200;

/** Destroys the socket if nothing arrives on it for `ms`. A large answer may take as long as it needs. */
export async function withIdleTimeout<T>(socket: Socket, ms: number, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const silence = new Promise<never>((_resolve, reject) => {
    let [received, quietMs] = [socket.bytesRead, 0];
    // Counted in ticks, so that a busy event loop is not taken for a silent server.
    timer = setInterval(() => {
      quietMs = socket.bytesRead === received ? quietMs + IDLE_CHECK_INTERVAL_MS : 0;
      received = socket.bytesRead;
      if (quietMs < ms) return;
      reject(new Error('it does not answer'));
      socket.destroy();
    }, IDLE_CHECK_INTERVAL_MS);
  });
  try {
    return await Promise.race([work, silence]);
  } finally {
    clearInterval(timer);
  }
}
