import type { ConnectionOptions } from 'node:tls';
import type { RedisOptions } from 'ioredis';
import { hostAndPort } from '../common/connection/address.js';
import { pythonTlsOptions, scalarText, tlsOptions } from '../common/connection/tls.js';
import { McpCeleryError } from '../common/errors.js';
import { unquote } from '../common/text.js';

/** Where a Redis server is and how to log in. */
export interface RedisAddress {
  /** Names the server in messages, without the password. */
  label: string;
  /** Under Sentinel, these have no host and no port. */
  options: Omit<RedisOptions, 'tls'> & { db: number; tls?: ConnectionOptions };
  sentinel?: { masterName: string; nodes: RedisOptions[] };
}

/** The settings that complete a URL. What the URL itself says wins. */
export interface RedisExtras {
  useSsl?: boolean | Record<string, unknown> | null;
  transportOptions?: { master_name?: string; sentinel_kwargs?: Record<string, unknown> };
  username?: string;
  password?: string;
  /** kombu ignores `?db=` in the URL of a socket, though Celery's result backend obeys it. */
  isBroker?: boolean;
}

type Options = Record<string, unknown>;

interface Parts {
  scheme: string;
  username: string;
  password: string;
  host: string;
  port: number;
  path: string;
  query: Record<string, string>;
}

// The last "@" before the path ends the credentials, as in Python.
const REDIS_URL = new RegExp(
  '^(?<scheme>[a-z+]+)://' +
    '(?:(?<username>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?' +
    '(?:\\[(?<ipv6>[\\da-f:.]+)\\]|(?<host>[^\\s:;,/?#@[\\]]*))(?::(?<port>\\d*))?' +
    '(?<path>/[^?#]*)?(?:\\?(?<query>[^#]*))?$',
  'i',
);
const CLUSTER = /^rediss?[+-]?clusters?:\/\//i;
const MAY_HOLD_AT = /^(sentinel_)?(username|password|ssl_(password|ca_certs|certfile|keyfile))$/;

/** True also for Redis Cluster, so that `parseRedisUrl` can refuse it by name. */
export function isRedisUrl(url: string | undefined): url is string {
  return url !== undefined && (/^(rediss?|(redis\+)?socket|sentinel):\/\//i.test(url) || CLUSTER.test(url));
}

function malformed(): never {
  throw new McpCeleryError(
    'is not a valid Redis URL. Write redis://[user]:password@host:port/database, with the database as a ' +
      'number, and percent-encode any of # / ? ; in the password.',
  );
}

function partsOf(url: string): Parts {
  const found: Record<string, string | undefined> = REDIS_URL.exec(url)?.groups ?? malformed();
  const scheme = (found.scheme ?? '').toLowerCase().replace('redis+', '');
  const port = Number(found.port) || (scheme === 'sentinel' ? 26_379 : 6379);
  const path = found.path ?? '';
  const query = [...new URLSearchParams(found.query)];
  // A stray "@" means a password with a raw "/" or "?", whose start would show up in messages as the port.
  const strayAt = query.some(([name, value]) => `${name}${value}`.includes('@') && !MAY_HOLD_AT.test(name));
  if (port > 65_535 || strayAt || (scheme !== 'socket' && !/^\/*\d*\/*$/.test(path))) malformed();
  const host = found.ipv6 ?? unquote(found.host);
  if (scheme === 'socket' && (host || found.port !== undefined || path.length < 2)) {
    throw new McpCeleryError(
      'names no socket. Write its absolute path, as in redis+socket:///run/redis.sock?virtual_host=0.',
    );
  }
  return {
    scheme,
    username: unquote(found.username),
    password: unquote(found.password),
    host: host || 'localhost',
    port,
    path: unquote(path),
    query: Object.fromEntries(query.filter(([, value]) => value)),
  };
}

function listOf(text: string): [Parts, ...Parts[]] {
  if (CLUSTER.test(text)) {
    throw new McpCeleryError('Redis Cluster is not supported. Use a single Redis server, or Sentinel.');
  }
  const [first = '', ...others] = text.replace(/;$/, '').split(/\s*;\s*(?=[a-z+]+:\/\/)/i);
  if (others.length > 0 && ![first, ...others].every((url) => /^sentinel:/i.test(url))) {
    throw new McpCeleryError(
      'a failover list of Redis servers is not supported, as each would hold jobs of its own. ' +
        'Name one server, or list only sentinel:// URLs.',
    );
  }
  return [partsOf(first), ...others.map(partsOf)];
}

function databaseOf({ scheme, path, query }: Parts, isBroker = false): number {
  const own = scheme === 'socket' ? query.virtual_host : path;
  const db = ((scheme === 'socket' && isBroker ? own : (query.db ?? own)) ?? '').replace(/^\/+|\/+$/g, '');
  return /^\d*$/.test(db) ? Number(db) : malformed();
}

/** A `state_url` has no transport options, so its query may hold them: `sentinel_password` and so on. */
function sentinelOf(list: Parts[], query: Parts['query'], extras: RedisExtras) {
  const masterName = query.master_name ?? extras.transportOptions?.master_name;
  if (!masterName) {
    throw new McpCeleryError(
      'names sentinels but no master. Set master_name in the transport options, or ?master_name= in a state_url.',
    );
  }
  const inUrl = Object.entries(query)
    .filter(([name]) => name.startsWith('sentinel_'))
    .map(([name, value]) => [name.slice('sentinel_'.length), value] as const);
  const kwargs: Options = { ...extras.transportOptions?.sentinel_kwargs, ...Object.fromEntries(inUrl) };
  const text = (name: string): string => scalarText(kwargs[name]) ?? '';
  const nodes = list.map(({ host, port }) => ({
    host,
    port,
    username: text('username'),
    password: text('password'),
    tls: /^(0|false|)$/i.test(text('ssl')) ? undefined : tlsOptions(host, kwargs),
  }));
  return { masterName, nodes };
}

/** Reads a Redis URL as kombu and Celery do. Its errors never quote the URL, which may hold a password. */
export function parseRedisUrl(text: string, extras: RedisExtras = {}): RedisAddress {
  const list = listOf(text.trim());
  const { scheme, host, port, path, username, password } = list[0];
  const query = Object.fromEntries(list.toReversed().flatMap((parts) => Object.entries(parts.query)));
  const db = databaseOf(list[0], extras.isBroker);
  const login = {
    db,
    username: query.username ?? (username || extras.username) ?? '',
    password: query.password ?? (password || extras.password) ?? '',
  };
  if (scheme === 'socket') return { label: `${path}, database ${db}`, options: { ...login, path } };

  const python = pythonTlsOptions(extras.useSsl, Object.entries(query), scheme === 'rediss');
  if (scheme !== 'sentinel') {
    const options = { ...login, host, port, tls: python && tlsOptions(host, python) };
    return { label: `${hostAndPort(options)}/${db}`, options };
  }
  const sentinel = sentinelOf(list, query, extras);
  return {
    label: `${sentinel.masterName}/${db}, through Sentinel at ${sentinel.nodes.map(hostAndPort).join(', ')}`,
    options: { ...login, tls: python && tlsOptions(undefined, python) },
    sentinel,
  };
}
