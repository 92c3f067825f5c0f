import type { ConnectionOptions } from 'node:tls';
import { hostAndPort } from '../../../common/connection/address.js';
import { pythonTlsOptions, tlsOptions } from '../../../common/connection/tls.js';
import { McpCeleryError } from '../../../common/errors.js';
import { unquote } from '../../../common/text.js';
import type { SslSetting } from '../../settings.js';

/** Where a RabbitMQ node is and how to log in. */
export interface AmqpAddress {
  host: string;
  port: number;
  username: string;
  password: string;
  vhost: string;
  tls: ConnectionOptions | undefined;
}

type Parts = Record<string, string | undefined>;

// The last "@" ends the credentials, as in Python. An "@" in the path or in an option's name is refused: it means
// a password with a raw "/" or "?", whose parts would otherwise appear in messages as the host and vhost.
const AMQP_URL = new RegExp(
  '^(?<scheme>amqps?|pyamqp|librabbitmq)://' +
    '(?:(?<username>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?' +
    '(?:\\[(?<ipv6>[\\da-f:.]+)\\]|(?<host>[^\\s:/?#@[\\]]*))(?::(?<port>\\d*))?' +
    '(?:/(?<vhost>[^?#@]*))?' +
    '(?:\\?(?<query>[^=@#]*(?:=[^#]*)?))?$',
  'i',
);
const BARE_HOST = /^[\w.-]+$/;

function pythonTls({ scheme = '', query }: Parts, useSsl: SslSetting): Record<string, unknown> | undefined {
  const options = new URLSearchParams(query);
  const required = scheme.toLowerCase() === 'amqps' || !/^(0|false|)$/i.test(options.get('ssl') ?? '');
  return pythonTlsOptions(useSsl, [...options], required);
}

function partsOf(url: string): Parts {
  const parts = AMQP_URL.exec(url)?.groups;
  if (parts && Number(parts.port ?? 0) <= 65_535) return parts;
  throw new McpCeleryError(
    'is not a valid AMQP URL. Write amqp://user:password@host:port/vhost, with ";" between the URLs of a ' +
      'failover list, and percent-encode any of # / ? ; @ in the password and the vhost.',
  );
}

function addressOf(parts: Parts, useSsl: SslSetting): AmqpAddress {
  const host = parts.ipv6 ?? (unquote(parts.host) || 'localhost');
  const python = pythonTls(parts, useSsl);
  return {
    host,
    port: Number(parts.port) || (python ? 5671 : 5672),
    username: unquote(parts.username) || 'guest',
    password: unquote(parts.password) || 'guest',
    vhost: unquote(parts.vhost) || '/',
    tls: python && tlsOptions(host, python),
  };
}

/**
 * Reads a URL or a failover list as kombu does: a later URL keeps the port and vhost of the one before unless
 * it has its own, and a bare host name takes all the rest from the first. Its errors never quote the URL.
 */
export function parseAmqpUrls(text: string, useSsl: SslSetting = null): AmqpAddress[] {
  const [start = '', ...others] = text.split(';').map((url) => url.trim());
  const first = partsOf(start);
  const list = [first];
  for (const url of others.filter(Boolean)) {
    const own: Parts = BARE_HOST.test(url) ? { ...first, ipv6: undefined, host: url } : partsOf(url);
    const before = list.at(-1);
    list.push({ ...own, port: own.port || before?.port, vhost: own.vhost || before?.vhost });
  }
  return list.map((parts) => addressOf(parts, useSsl));
}

/** Names a node in messages, without the password. */
export function labelOf({ host, port, vhost }: AmqpAddress): string {
  return `${hostAndPort({ host, port })}${vhost === '/' ? '' : `/${vhost}`}`;
}
