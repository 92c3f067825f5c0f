import type { Transport } from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';
import { log } from '../../common/log.js';
import { ordinaryCall } from '../fast-path/parse.js';
import type { Channel, Endpoint, Serving } from './endpoint.js';
import { withSubscriptions } from './listening.js';
import { StdioTransport } from './stdio.js';

/** Serves one client, in whichever protocol version it opens with. */
export function serveConnection(endpoint: Endpoint, wire: Transport): Serving {
  let onClosed: () => void;
  let era: 'legacy' | 'modern' | undefined;
  const ended = new Promise<void>((resolve) => (onClosed = resolve));
  const transport = withSubscriptions(wire, endpoint, () => {
    endpoint.disconnected();
    onClosed();
  });
  if (wire instanceof StdioTransport) {
    const channel: Channel = {
      header: () => undefined,
      notify: (message) => wire.send(message),
      answer: (message) => void (message && wire.send(message).catch(() => {})),
    };
    wire.intercept = (message) => {
      const call = ordinaryCall(message);
      return era === (call?.modern ? 'modern' : 'legacy') && !!call && !!endpoint.express(call, channel);
    };
  }
  const handle = serveStdio((opening) => endpoint.createSession((era = opening.era)), {
    transport,
    onerror: (error) => log.warn(error.message),
  });
  return { ended, close: () => handle.close() };
}
