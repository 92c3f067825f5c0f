import type { RedisOptions } from 'ioredis';
import { McpCeleryError } from './errors.js';

/** Where a Redis server is and how to log in. */
export interface RedisAddress {
  /** For messages: holds no password. */
  label: string;
  options: RedisOptions & { db: number };
}

/** The settings that complete a URL. The URL's own credentials win. */
export interface RedisExtras {
  useSsl?: boolean | Record<string, unknown> | null;
  transportOptions?: { master_name?: string; sentinel_kwargs?: Record<string, unknown> };
  username?: string;
  password?: string;
}

export function isRedisUrl(url: string | undefined): url is string {
  return url !== undefined && /^redis:\/\//i.test(url);
}

function decode(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

/** Reads a Redis URL as kombu does. Its errors never quote the URL, which may hold a password. */
export function parseRedisUrl(text: string, _extras: RedisExtras = {}): RedisAddress {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const db = url?.pathname.replace(/^\/|\/$/g, '') || '0';
  if (!url || url.hash || !/^\d+$/.test(db)) {
    throw new McpCeleryError(
      'is not a valid Redis URL. Write redis://[user]:password@host:port/database, with the database as a ' +
        'number, and percent-encode any of # / ? ; in the password.',
    );
  }
  const host = url.hostname.replace(/^\[|\]$/g, '') || 'localhost';
  const port = Number(url.port || 6379);
  return {
    label: `${host}:${port}/${db}`,
    options: { host, port, db: Number(db), username: decode(url.username), password: decode(url.password) },
  };
}
