import type { Server, Transport } from '@modelcontextprotocol/server';
import { serveStdio, StdioServerTransport } from '@modelcontextprotocol/server/stdio';
import { log } from '../common/log.js';

export interface Serving {
  /** Resolves when the client has gone, or after `close`. */
  ended: Promise<void>;
  close(): Promise<void>;
}

export function stdioTransport(): Transport {
  // The SDK adds listeners for each reply that waits for the pipe, and many replies may wait at once.
  process.stdout.setMaxListeners(0);
  return new StdioServerTransport();
}

/** Serves one client, in whichever protocol version it opens with. */
export function serveConnection(createSession: () => Server, transport: Transport): Serving {
  const handle = serveStdio(createSession, { transport, onerror: (error) => log.warn(error.message) });
  const ended = new Promise<void>((resolve) => {
    const onclose = transport.onclose;
    transport.onclose = () => {
      onclose?.();
      resolve();
    };
  });
  return { ended, close: () => handle.close() };
}
