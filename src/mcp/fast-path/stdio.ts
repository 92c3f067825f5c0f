import { isObject } from '../../common/json.js';
import type { ClientContext, Era } from '../client-context.js';
import type { StdioTransport } from '../transport/stdio.js';
import { tryAnswer, type Responder } from './answer.js';
import { parseSimpleCall } from './parse.js';

/**
 * Has the fast path answer the simple calls that use the connection's protocol version. Returns the function by
 * which it learns that version.
 */
export function attachFastPath(transport: StdioTransport, client: ClientContext): (era: Era) => void {
  const responder: Responder = {
    header: () => undefined,
    notify: (message) => transport.send(message),
    respond: (message) => void (message && transport.send(message).catch(() => {})),
  };
  let era: Era | undefined;
  // The SDK settles on a version at its first request other than `server/discover`. Until then it would take a cancel
  // without `_meta` for a 2025 client's, so that request is left to the SDK.
  let settled = false;
  transport.intercept = (message) => {
    if (!settled) {
      settled = isObject(message) && 'id' in message && message.method !== 'server/discover';
      return false;
    }
    const call = era && parseSimpleCall(message);
    return call?.modern === (era === 'modern') && tryAnswer(client, call, responder) !== undefined;
  };
  return (opened) => void (era = opened);
}
