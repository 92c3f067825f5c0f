import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { bearerToken } from '../mcp/http/auth.js';
import { HttpError } from '../mcp/http/json.js';

/** On every answer. With Trusted Types and no policy, the browser refuses to parse any string as markup. */
export const PROTECTION = new Map([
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

/** The browser's own word comes first, since a proxy may have changed Host. */
function isFromElsewhere({ headers: { origin, host, 'sec-fetch-site': site } }: IncomingMessage): boolean {
  if (site !== undefined) return site !== 'same-origin';
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host);
}

/** The operator's name. There are no cookies, so a browser adds nothing that another site could borrow. @throws Refusal */
export function operatorOf(request: IncomingMessage, operators: Record<string, string>): string {
  if (isFromElsewhere(request)) throw new HttpError(403, 'The console takes no requests from other sites.');
  const given = digest(bearerToken(request.headers.authorization) ?? '');
  const [match] = Object.entries(operators).filter(([, token]) => timingSafeEqual(digest(token), given));
  if (match) return match[0];
  throw new HttpError(401, "That is no operator's token. They are under http.operators in the manifest.", {
    'www-authenticate': 'Bearer',
  });
}
