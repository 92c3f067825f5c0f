export type Row = Record<string, unknown>;

export interface Table {
  schema?: string;
  name: string;
  columns: string[];
}

/** A read-only connection for one table of results. */
export interface Connection {
  /** The rows of these tasks, in one query. Undefined if there is no such table. */
  select(tokens: string[]): Promise<Row[] | undefined>;
  close(): void;
}

export interface Driver {
  /** Names the database in messages. */
  label: string;
  open(onLost: () => void): Promise<Connection>;
}

/** A query up to its comparison of `task_id`. */
export function selectFrom({ schema, name, columns }: Table, quote: string): string {
  const quoted = (part: string): string => quote + part.replaceAll(quote, quote + quote) + quote;
  return `SELECT ${columns.join(', ')} FROM ${schema ? `${quoted(schema)}.` : ''}${quoted(name)} WHERE task_id`;
}

export function codeOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'code' in error ? String(error.code) : '';
}
