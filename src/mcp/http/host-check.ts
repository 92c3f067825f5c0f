import type { IncomingMessage, ServerResponse } from 'node:http';
import { isLoopback } from './check.js';
import { HttpError } from './json.js';
import type { HttpSettings } from './settings.js';

let last = { url: '', hostname: '' };

/** Most requests name the same host as the one before. */
function hostnameOf(url: string): string {
  if (url !== last.url) last = { url, hostname: URL.canParse(url) ? new URL(url).hostname : '' };
  return last.hostname;
}

const originOf = (url: string): string =>
  URL.canParse(url) ? `${new URL(url).protocol}//${new URL(url).host}` : '';

/**
 * Keeps web pages from using a browser to reach the bridge, as by DNS rebinding. A page cannot send a bearer
 * token, so behind authentication on a public address any Host is taken unless the manifest lists some.
 */
export function checkHost({ headers }: IncomingMessage, settings: HttpSettings, onLoopback: boolean): void {
  const { allowed_hosts: listed, auth } = settings;
  if (auth && !listed && !onLoopback) return;
  const host = hostnameOf(`http://${headers.host ?? ''}`);
  if (isLoopback(host)) return;
  const allowed = [
    ...(listed ?? []).map((name) => `http://${name}`),
    auth?.oauth?.resource ?? auth?.oauth?.audience ?? '',
  ];
  if (host && allowed.map(hostnameOf).includes(host)) return;
  throw new HttpError(403, 'This Host is not allowed. Add it to http.allowed_hosts in the manifest.');
}

/** Pages on loopback pass, but only listed origins are given the CORS headers that a browser asks for. */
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
  } else if (!isLoopback(hostnameOf(origin))) {
    throw new HttpError(403, 'This Origin is not allowed. Add it to http.allowed_origins in the manifest.');
  }
}
