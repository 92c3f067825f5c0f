/** Who is calling. A job belongs to the name of the caller that started it. */
export interface Caller {
  name: string;
  scopes: readonly string[];
  claims: Readonly<Record<string, unknown>>;
  /** @internal The caller's bearer token is in `http.auth.tokens`. */
  staticToken?: true;
}

/** The caller over stdio, and every caller over HTTP without authentication. */
export const LOCAL_CALLER: Caller = { name: 'local', scopes: [], claims: {} };
