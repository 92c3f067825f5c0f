import { Server } from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';
import { messageOf } from '../common/errors.js';
import { redact } from '../common/redact.js';
import { truncate } from '../common/text.js';
import { VERSION } from '../common/version.js';
import { StdioTransport } from '../mcp/transport/stdio.js';
import { DEFAULT_NAME } from '../server/options.js';

/** A host writes its first request as it spawns the bridge, so a longer silence means that there is no host. */
const FIRST_MESSAGE_TIMEOUT_MS = 1000;
const MAX_REQUEST_BYTES = 1024 * 1024;
/** Hosts cut or refuse a long description. */
const MAX_SUMMARY_CHARS = 600;
const MAX_ERROR_CHARS = 8000;

const explain = (error: string, maxChars: number): string =>
  'Tell the user that mcp-celery could not start, so none of its tools is available, and show this error. ' +
  `After the fix, they must restart this MCP server.\n\n${truncate(error, maxChars)}\n\n` +
  `The server's working directory is ${process.cwd()}.`;

function errorServer(error: string): Server {
  const summary = explain(error, MAX_SUMMARY_CHARS);
  const server = new Server(
    { name: DEFAULT_NAME, version: VERSION },
    { capabilities: { tools: {} }, instructions: summary },
  );
  server.setRequestHandler('tools/list', () => ({
    tools: [
      {
        name: 'startup_error',
        description: summary,
        inputSchema: { type: 'object' as const, properties: {} },
        annotations: { readOnlyHint: true },
      },
    ],
  }));
  // Answers any name, since a host may still list the tools of an earlier run.
  server.setRequestHandler('tools/call', () => ({
    isError: true,
    content: [{ type: 'text' as const, text: explain(error, MAX_ERROR_CHARS) }],
  }));
  return server;
}

/**
 * Hosts do not show a server's stderr, so this gives the error to the MCP client on stdin, if there is one.
 * Resolves when the client disconnects, or when none has appeared.
 */
export async function serveStartupError(error: unknown): Promise<void> {
  if (process.stdin.isTTY) return;
  const transport = new StdioTransport(MAX_REQUEST_BYTES);
  const close = (): void => void transport.close();
  const silence = setTimeout(close, FIRST_MESSAGE_TIMEOUT_MS);
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, close);
  serveStdio(
    () => {
      clearTimeout(silence);
      return errorServer(redact(messageOf(error)));
    },
    { transport },
  );
  await new Promise<void>((resolve) => {
    const { onclose } = transport;
    transport.onclose = () => {
      onclose?.();
      resolve();
    };
  });
  clearTimeout(silence);
}
