import type { ConnectionOptions } from 'node:tls';
import { McpCeleryError } from '../../common/errors.js';
import { tlsOptions } from '../../common/tls.js';
import type { SslSetting } from '../settings.js';

/** Where a RabbitMQ node is and how to log in. */
export interface AmqpAddress {
  host: string;
  port: number;
  username: string;
  password: string;
  vhost: string;
  tls: ConnectionOptions | undefined;
}

// The last "@" ends the credentials, as in Python. One in the path or in an option's name is refused: it
// means a password with a raw "/" or "?", whose parts would otherwise show up in messages as host and vhost.
const AMQP_URL = new RegExp(
  '^(?<scheme>amqps?|pyamqp|librabbitmq)://' +
    '(?:(?<username>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?' +
    '(?:\\[(?<ipv6>[\\da-f:.]+)\\]|(?<host>[^\\s:/?#@[\\]]*))(?::(?<port>\\d*))?' +
    '(?:/(?<vhost>[^?#@]*))?' +
    '(?:\\?(?<query>[^=@#]*(?:=[^#]*)?))?$',
  'i',
);
const BARE_HOST = /^[\w.-]+$/;

function decode(text = ''): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

/** Python's TLS options, or undefined if nothing asks for TLS. Those in the URL win. */
function pythonTls(scheme: string, query: string, useSsl: SslSetting): Record<string, unknown> | undefined {
  const options = new URLSearchParams(query);
  const inUrl = [...options].filter(([name]) => name.startsWith('ssl_'));
  const inSettings = typeof useSsl === 'object' ? Object.entries(useSsl ?? {}) : [];
  const switchedOn = useSsl === true || !/^(0|false|)$/i.test(options.get('ssl') ?? '');
  const all = [...inSettings, ...inUrl];
  return scheme.toLowerCase() === 'amqps' || switchedOn || all.length > 0
    ? Object.fromEntries(all)
    : undefined;
}

function parseOne(url: string, useSsl: SslSetting, otherHost?: string): AmqpAddress {
  const parts = AMQP_URL.exec(url)?.groups;
  if (!parts?.scheme || Number(parts.port) > 65_535) {
    throw new McpCeleryError(
      'is not a valid AMQP URL. Write amqp://user:password@host:port/vhost, with ";" between the URLs of a ' +
        'failover list, and percent-encode any of # / ? ; @ in the password and the vhost.',
    );
  }
  const host = otherHost ?? parts.ipv6 ?? (decode(parts.host) || 'localhost');
  const python = pythonTls(parts.scheme, parts.query ?? '', useSsl);
  return {
    host,
    port: Number(parts.port) || (python ? 5671 : 5672),
    username: decode(parts.username) || 'guest',
    password: decode(parts.password) || 'guest',
    vhost: decode(parts.vhost) || '/',
    tls: python && tlsOptions(host, python),
  };
}

/**
 * Reads a URL or a failover list as kombu does: each URL stands alone, and a bare host name takes the rest
 * from the first. Its errors never quote the URL, which may hold a password.
 */
export function parseAmqpUrls(text: string, useSsl: SslSetting = null): AmqpAddress[] {
  const [first = '', ...others] = text.split(';').map((url) => url.trim());
  return [
    parseOne(first, useSsl),
    ...others
      .filter(Boolean)
      .map((url) => (BARE_HOST.test(url) ? parseOne(first, useSsl, url) : parseOne(url, useSsl))),
  ];
}

/** For messages: holds no password. */
export function labelOf({ host, port, vhost }: AmqpAddress): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}${vhost === '/' ? '' : `/${vhost}`}`;
}
