import type { ClientContext, Era } from '../client-context.js';
import type { StdioTransport } from '../transport/stdio.js';
import { tryAnswer, type Responder } from './answer.js';
import { parseSimpleCall } from './parse.js';

/** From now on, the fast path answers the simple calls that use the connection's protocol version. */
export function enableFastPath(transport: StdioTransport, client: ClientContext, era: Era): void {
  const responder: Responder = {
    header: () => undefined,
    notify: (message) => transport.send(message),
    respond: (message) => void (message && transport.send(message).catch(() => {})),
  };
  // After `server/discover` alone, the SDK takes any message without `_meta`, such as a cancel, for a 2025 client's.
  // It settles on 2026 when it gets another request, so the first call is left to it.
  let settled = era === 'legacy';
  transport.intercept = (message) => {
    const call = parseSimpleCall(message);
    if (call?.modern !== (era === 'modern')) return false;
    if (settled) return tryAnswer(client, call, responder) !== undefined;
    settled = true;
    return false;
  };
}
