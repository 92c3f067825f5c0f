import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { bearerToken } from '../mcp/http/auth.js';
import { HttpError } from '../mcp/http/json.js';

/** Sent with every response. With Trusted Types and no policy, the browser refuses to parse any string as markup. */
export const SECURITY_HEADERS = new Map([
  [
    'content-security-policy',
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; " +
      "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
  ],
  ['x-frame-options', 'DENY'],
  ['x-content-type-options', 'nosniff'],
  ['cross-origin-opener-policy', 'same-origin'],
  ['cross-origin-resource-policy', 'same-origin'],
  ['referrer-policy', 'same-origin'],
  ['cache-control', 'no-store'],
]);

const digest = (token: string): Buffer => createHash('sha256').update(token).digest();

/** Prefers `Sec-Fetch-Site`, because a proxy may have rewritten `Host`. */
function isCrossOrigin({ headers: { origin, host, 'sec-fetch-site': site } }: IncomingMessage): boolean {
  if (site !== undefined) return site !== 'same-origin';
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host);
}

/** Returns the operator's name. The console uses no cookies, so another site cannot ride on a session. */
export function authenticateOperator(request: IncomingMessage, operators: Record<string, string>): string {
  if (isCrossOrigin(request)) throw new HttpError(403, 'The console takes no requests from other sites.');
  const given = digest(bearerToken(request.headers.authorization) ?? '');
  const [match] = Object.entries(operators).filter(([, token]) => timingSafeEqual(digest(token), given));
  if (match) return match[0];
  throw new HttpError(401, "Use an operator's token, from http.operators in the manifest.", {
    'www-authenticate': 'Bearer',
  });
}
