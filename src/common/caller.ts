/** Who is calling. A job belongs to the name of the caller that started it. */
export interface Caller {
  name: string;
  scopes: readonly string[];
  claims: Readonly<Record<string, unknown>>;
}

/** The caller over stdio, and every caller over HTTP without authentication. */
export const LOCAL_CALLER: Caller = { name: 'local', scopes: [], claims: {} };
