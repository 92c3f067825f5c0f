import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  isJsonContentType,
  SUPPORTED_PROTOCOL_VERSIONS,
  type JSONRPCMessage,
} from '@modelcontextprotocol/server';
import { MODERN_VERSION, type OrdinaryCall } from './parse.js';
import type { Channel } from '../transport/endpoint.js';
import { EVENT_STREAM, eventOf, KEEP_ALIVE } from '../http/event-streams.js';

/** Whether the headers are just what the call's protocol version asks for. The SDK words every refusal. */
export function hasOrdinaryHeaders({ headers }: IncomingMessage, { modern, name }: OrdinaryCall): boolean {
  const { 'content-type': type, 'mcp-protocol-version': version, accept = '' } = headers;
  if (type !== 'application/json' && !isJsonContentType(type)) return false;
  if (modern)
    return (
      version === MODERN_VERSION && headers['mcp-method'] === 'tools/call' && headers['mcp-name'] === name
    );
  const known =
    version === undefined ||
    (version < MODERN_VERSION && SUPPORTED_PROTOCOL_VERSIONS.includes(String(version)));
  return known && accept.includes('application/json') && accept.includes('text/event-stream');
}

/** The response to one call. It is an event stream for a 2025 client, and for any once there is a notification. */
export class Exchange implements Channel {
  constructor(
    private readonly response: ServerResponse,
    private readonly modern: boolean,
  ) {}

  header(name: string): unknown {
    return this.response.req.headers[name];
  }

  notify(message: JSONRPCMessage): Promise<void> {
    this.stream(eventOf(message));
    return Promise.resolve();
  }

  /** Keeps a proxy from taking a held call for a dead one. */
  keepAlive(): void {
    if (!this.modern || this.response.headersSent) this.stream(KEEP_ALIVE);
  }

  answer(message: JSONRPCMessage | undefined): void {
    const { response } = this;
    if (response.destroyed) return;
    if (!message || response.headersSent) {
      this.stream(message ? eventOf(message) : '');
      return void response.end();
    }
    const text = this.modern ? JSON.stringify(message) : eventOf(message);
    const length = Buffer.byteLength(text);
    const headers = this.modern
      ? { 'content-length': length, 'content-type': 'application/json' }
      : { 'content-length': length, ...EVENT_STREAM };
    response.writeHead(200, headers).end(text);
  }

  private stream(text: string): void {
    const { response } = this;
    if (response.writableEnded || response.destroyed) return;
    if (!response.headersSent) response.writeHead(200, EVENT_STREAM);
    response.write(text);
  }
}
