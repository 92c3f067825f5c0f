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
  transport.intercept = (message) => {
    const call = parseSimpleCall(message);
    return call?.modern === (era === 'modern') && tryAnswer(client, call, responder) !== undefined;
  };
}
