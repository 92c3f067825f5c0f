import { nextTick } from 'node:process';
import type { Readable, Writable } from 'node:stream';
import { parseJSONRPCMessage, type JSONRPCMessage, type Transport } from '@modelcontextprotocol/server';
import { corkUntil } from '../../common/connection/cork.js';

const NEWLINE = 0x0a;
/** An oversized line is dropped. This many bytes at each end are searched for the request's id. */
const ID_SEARCH_BYTES = 200;

/**
 * Newline-delimited JSON-RPC. The SDK's stdio transport is not used because it closes the connection on an oversized
 * line, and slows quadratically with the number of responses that wait for the pipe to drain.
 */
export class StdioTransport implements Transport {
  onmessage: Transport['onmessage'];
  onerror: Transport['onerror'];
  onclose: Transport['onclose'];
  /** The fast path. Gets each message before validation, and returns true if it will answer the message. */
  intercept: ((message: unknown) => boolean) | undefined;
  private parts: Buffer[] = [];
  private size = 0;
  private closed = false;

  constructor(
    private readonly maxBytes: number,
    private readonly input: Readable = process.stdin,
    private readonly output: Writable = process.stdout,
  ) {}

  start(): Promise<void> {
    const close = (): void => void this.close();
    this.input.on('data', this.read).on('error', close).once('end', close).once('close', close);
    this.output.on('error', close);
    if (this.input.readableEnded || this.input.destroyed) setImmediate(close);
    return Promise.resolve();
  }

  /** Messages of one turn of the event loop share one write. */
  send(message: JSONRPCMessage): Promise<void> {
    if (this.closed) return Promise.reject(new Error('The connection is closed.'));
    const line = `${JSON.stringify(message)}\n`;
    corkUntil(this.output, nextTick);
    return new Promise((resolve) => this.output.write(line, () => resolve()));
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.input.off('data', this.read).pause();
    this.onclose?.();
  }

  private readonly read = (chunk: Buffer): void => {
    for (let start = 0; start < chunk.length && !this.closed;) {
      const end = chunk.indexOf(NEWLINE, start);
      const part = chunk.subarray(start, end < 0 ? undefined : end);
      this.size += part.length;
      this.parts.push(part);
      if (this.size > this.maxBytes) this.parts.splice(1, this.parts.length - 3);
      if (end < 0) return;
      start = end + 1;
      const line = this.parts.length === 1 ? part : Buffer.concat(this.parts);
      const tooLong = this.size > this.maxBytes;
      [this.parts, this.size] = [[], 0];
      if (tooLong) this.rejectOversized(line);
      else this.deliver(line.toString());
    }
  };

  private deliver(line: string): void {
    try {
      if (!line.trim()) return;
      const message: unknown = JSON.parse(line);
      if (!this.intercept?.(message)) this.onmessage?.(parseJSONRPCMessage(message));
    } catch {
      // The parser's error is not passed on, because it quotes the line, which may contain secrets.
      this.onerror?.(new Error('Ignoring a line of input that is not a JSON-RPC message.'));
    }
  }

  private rejectOversized(line: Buffer): void {
    const [head, tail] = [
      line.subarray(0, ID_SEARCH_BYTES).toString(),
      line.subarray(-ID_SEARCH_BYTES).toString(),
    ];
    const id =
      /^\{[^{[]*?"id": ?(\d+|"[\w-]*")/.exec(head)?.[1] ??
      /"id": ?(\d+|"[\w-]*")[^}\]]*\}\s*$/.exec(tail)?.[1];
    const message = `Pass large data by reference. The request is larger than ${this.maxBytes} bytes.`;
    if (id === undefined) return this.onerror?.(new Error(message));
    void this.send({
      jsonrpc: '2.0',
      id: id.startsWith('"') ? id.slice(1, -1) : Number(id),
      error: { code: -32600, message },
    });
  }
}
