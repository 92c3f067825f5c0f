import { createRequire } from 'node:module';
import { DEPENDENCIES } from './version.js';

type Value = string | number;

export interface Statement {
  all(...values: Value[]): unknown[];
  run(...values: Value[]): { changes: number };
}

/** What libsql and node:sqlite have in common. */
export interface Database {
  exec(sql: string): void;
  prepare(sql: string): Statement;
  close(): void;
}

/** Takes a path, or a `file:` URL with a `mode`. */
export type Sqlite = new (location: string) => Database;

/**
 * Node 20 has no `node:sqlite`, and the Python package ships without libsql. The choice is made from package.json,
 * because an import of libsql could find an unrelated copy in a folder above the virtualenv.
 */
export async function loadSqlite(): Promise<Sqlite> {
  if ('libsql' in DEPENDENCIES) return (await import('libsql')).default;
  return (createRequire(import.meta.url)('node:sqlite') as { DatabaseSync: Sqlite }).DatabaseSync;
}
