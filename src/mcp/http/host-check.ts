import type { IncomingMessage, ServerResponse } from 'node:http';
import { tryOrUndefined } from '../../common/errors.js';
import { HttpError } from './json.js';
import { isLoopback, type HttpSettings } from './settings.js';

const hostnameOf = (url: string): string => tryOrUndefined(() => new URL(url).hostname) ?? '';
const originOf = (url: string): string =>
  URL.canParse(url) ? `${new URL(url).protocol}//${new URL(url).host}` : '';

export const hasLoopbackHost = ({ headers }: IncomingMessage): boolean =>
  isLoopback(hostnameOf(`http://${headers.host ?? ''}`));

/**
 * Protects against DNS rebinding. A web page has no bearer token, so with authentication on a public address any
 * Host is allowed, unless the manifest lists some.
 */
export function checkHost({ headers }: IncomingMessage, settings: HttpSettings, onLoopback: boolean): void {
  const { allowed_hosts: listed, auth } = settings;
  if (auth && !listed && !onLoopback) return;
  const host = hostnameOf(`http://${headers.host ?? ''}`);
  if (isLoopback(host)) return;
  const allowed = [
    ...(listed ?? []).map((name) => `http://${name}`),
    auth?.oauth?.resource ?? auth?.oauth?.audience ?? '',
    settings.public_url ?? '',
  ];
  if (host && allowed.map(hostnameOf).includes(host)) return;
  throw new HttpError(403, 'Add this Host to http.allowed_hosts in the manifest. It is not allowed now.');
}

/** Loopback origins and that of `public_url` are allowed, but only listed origins get CORS headers. */
export function checkOrigin(
  { headers }: IncomingMessage,
  response: ServerResponse,
  settings: HttpSettings,
): void {
  const { origin } = headers;
  if (origin === undefined) return;
  if (settings.allowed_origins?.map(originOf).includes(originOf(origin))) {
    response.setHeader('access-control-allow-origin', origin);
    response.setHeader('access-control-allow-methods', 'GET, POST');
    response.setHeader('access-control-allow-headers', headers['access-control-request-headers'] ?? '');
    response.setHeader('access-control-expose-headers', 'mcp-session-id, www-authenticate, retry-after');
    response.setHeader('vary', 'origin');
  } else if (
    !isLoopback(hostnameOf(origin)) &&
    !(settings.public_url && origin === originOf(settings.public_url))
  ) {
    throw new HttpError(
      403,
      'Add this Origin to http.allowed_origins in the manifest. It is not allowed now.',
    );
  }
}
