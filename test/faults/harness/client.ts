// A minimal MCP client. The SDKs' clients take more CPU for a call than a worker does for the job.
import { Agent, request, type IncomingHttpHeaders } from 'node:http';
import type { Reply } from '../../support/index.js';
import { AGENT } from '../../support/operator.js';

export const VERSIONS = ['2025-11-25', '2026-07-28'] as const;
const SOCKET_TIMEOUT_MS = 60_000;
const agent = new Agent({ keepAlive: true, timeout: SOCKET_TIMEOUT_MS });

/** The client identity, protocol version and JSON-RPC id of one request. */
export interface RequestContext {
  version: (typeof VERSIONS)[number];
  /** The client's name. In protocol 2025-11-25 it is also the session id. */
  name: string;
  id: number;
  signal?: AbortSignal;
}

/** Undefined if the connection broke. */
export function post(url: string, headers: IncomingHttpHeaders, body: object, signal?: AbortSignal) {
  return new Promise<{ status: number; text: string } | undefined>((resolve) => {
    const sent = request(url, { method: 'POST', agent, headers, signal }, (response) => {
      let text = '';
      response.setEncoding('utf8').on('data', (part: string) => (text += part));
      response.on('close', () =>
        resolve(response.complete ? { status: response.statusCode!, text } : undefined),
      );
    });
    sent.on('timeout', () => sent.destroy()).on('error', () => resolve(undefined));
    sent.end(JSON.stringify(body));
  });
}

function send(
  url: string,
  context: RequestContext,
  method: string,
  params: Record<string, unknown>,
  id?: number,
) {
  const { version, name, signal } = context;
  const modern = version === '2026-07-28';
  const _meta = {
    'io.modelcontextprotocol/protocolVersion': version,
    'io.modelcontextprotocol/clientInfo': { name, version: '0' },
    'io.modelcontextprotocol/clientCapabilities': {},
  };
  const headers = {
    authorization: `Bearer ${AGENT}`,
    'content-type': 'application/json',
    accept: 'application/json, text/event-stream',
    'mcp-protocol-version': version,
    ...(modern ? { 'mcp-method': method } : { 'mcp-session-id': name }),
    ...(modern && typeof params.name === 'string' && { 'mcp-name': params.name }),
  };
  const body = { jsonrpc: '2.0', id, method, params: modern ? { ...params, _meta } : params };
  return post(url, headers, body, signal);
}

/** The result of a request. Undefined if the replica is down, is shutting down, or died during the request. */
export async function sendRequest(
  url: string,
  context: RequestContext,
  method: string,
  params: Record<string, unknown>,
) {
  const answer = await send(url, context, method, params, context.id);
  // The stream of a cancelled request ends with nothing but comments.
  const text = answer?.text.replace(/^:.*/gm, '').trim();
  if (!answer || !text || answer.status === 503) return undefined;
  const { result } = JSON.parse(/^data: (.+)$/m.exec(text)?.[1] ?? text);
  if (!result) throw new Error(`${method} ${JSON.stringify(params)} got ${answer.status} ${answer.text}`);
  return result as { structuredContent: Reply; tools: { name: string }[] };
}

/** What a 2025-11-25 client sends when a call times out. A 2026-07-28 client closes the connection instead. */
export function cancelRequest(url: string, context: RequestContext) {
  return send(url, context, 'notifications/cancelled', {
    requestId: context.id,
    reason: 'Request timed out',
  });
}
