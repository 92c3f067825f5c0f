import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  isJsonContentType,
  SUPPORTED_PROTOCOL_VERSIONS,
  type JSONRPCMessage,
} from '@modelcontextprotocol/server';
import { repeatEvery } from '../../common/time.js';
import type { ClientContext } from '../client-context.js';
import {
  formatEvent,
  SSE_HEADERS,
  SSE_KEEP_ALIVE,
  SSE_KEEP_ALIVE_INTERVAL_MS,
} from '../http/event-streams.js';
import { tryAnswer, type Responder } from './answer.js';
import { MODERN_VERSION, parseSimpleCall, type SimpleCall } from './parse.js';

export class HttpFastPath {
  private readonly responders = new Set<HttpResponder>();
  readonly close = repeatEvery(SSE_KEEP_ALIVE_INTERVAL_MS, async () =>
    this.responders.forEach((responder) => responder.keepAlive()),
  );

  /** Returns false, having sent nothing, if the SDK must answer the request. */
  tryServe(body: unknown, response: ServerResponse, client: ClientContext): boolean {
    const request = parseSimpleCall(body);
    if (!request || response.destroyed || !hasValidHeaders(response.req, request)) return false;
    const responder = new HttpResponder(response, request.modern);
    const call = tryAnswer(client, request, responder);
    if (!call) return false;
    this.responders.add(responder);
    // The response closes some event loop turns after its socket ends, and the client's retry can arrive in between.
    const { socket } = response.req;
    const onClose = (): void => {
      socket.off('end', onClose).off('error', onClose);
      this.responders.delete(responder);
      call.onDisconnect();
    };
    socket.on('end', onClose).on('error', onClose);
    response.on('close', onClose);
    return true;
  }
}

/** Whether the headers are those that the call's protocol version requires. If not, the SDK writes the error. */
function hasValidHeaders({ headers }: IncomingMessage, { modern, name }: SimpleCall): boolean {
  const { 'content-type': type, 'mcp-protocol-version': version, accept = '' } = headers;
  if (type !== 'application/json' && !isJsonContentType(type)) return false;
  if (modern)
    return (
      version === MODERN_VERSION && headers['mcp-method'] === 'tools/call' && headers['mcp-name'] === name
    );
  const isSupported =
    version === undefined ||
    (version < MODERN_VERSION && SUPPORTED_PROTOCOL_VERSIONS.includes(String(version)));
  return isSupported && accept.includes('application/json') && accept.includes('text/event-stream');
}

/** Responds with an event stream to a 2025 client. A 2026 client gets JSON, unless a notification comes first. */
class HttpResponder implements Responder {
  constructor(
    private readonly response: ServerResponse,
    private readonly modern: boolean,
  ) {}

  header(name: string): unknown {
    return this.response.req.headers[name];
  }

  notify(message: JSONRPCMessage): Promise<void> {
    this.stream(formatEvent(message));
    return Promise.resolve();
  }

  /** Keeps a proxy from closing a long poll as idle. */
  keepAlive(): void {
    if (!this.modern || this.response.headersSent) this.stream(SSE_KEEP_ALIVE);
  }

  respond(message: JSONRPCMessage | undefined): void {
    const { response } = this;
    if (response.destroyed) return;
    if (!message || response.headersSent) {
      this.stream(message ? formatEvent(message) : '');
      return void response.end();
    }
    const text = this.modern ? JSON.stringify(message) : formatEvent(message);
    const length = Buffer.byteLength(text);
    const headers = this.modern
      ? { 'content-length': length, 'content-type': 'application/json' }
      : { 'content-length': length, ...SSE_HEADERS };
    response.writeHead(200, headers).end(text);
  }

  private stream(text: string): void {
    const { response } = this;
    if (response.writableEnded || response.destroyed) return;
    if (!response.headersSent) response.writeHead(200, SSE_HEADERS);
    response.write(text);
  }
}
