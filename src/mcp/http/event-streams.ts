import type { ServerResponse } from 'node:http';
import type { JSONRPCMessage } from '@modelcontextprotocol/server';
import type { Caller } from '../../common/caller.js';
import { Quota } from '../../common/quota.js';
import { repeatEvery } from '../../common/time.js';
import { HttpError } from './json.js';

export const SSE_KEEP_ALIVE_INTERVAL_MS = 15_000;
/** A client that leaves this much unread is disconnected. When it reconnects, it gets the current states. */
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;

export const SSE_HEADERS = {
  'content-type': 'text/event-stream',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};
export const SSE_KEEP_ALIVE = ': keep-alive\n\n';
export const formatEvent = (message: JSONRPCMessage): string =>
  `event: message\ndata: ${JSON.stringify(message)}\n\n`;

interface Stream {
  response: ServerResponse;
  /** When the caller's bearer token expires, in seconds since the epoch. */
  tokenExpiry: unknown;
  end(): void;
}

/** The open event streams of one process. */
export class EventStreams {
  private readonly open = new Set<Stream>();
  private readonly quota: Quota;
  private readonly stop = repeatEvery(SSE_KEEP_ALIVE_INTERVAL_MS, () => Promise.resolve(this.keepAlive()));

  constructor(perCaller: number) {
    this.quota = new Quota(perCaller);
  }

  get count(): number {
    return this.open.size;
  }

  /**
   * Opens a stream, and returns a function that ends it. `start` subscribes, and returns the functions that
   * unsubscribe. `lastMessage` is sent if the server ends the stream.
   */
  serve(
    response: ServerResponse,
    caller: Caller,
    start: (send: (message: JSONRPCMessage) => Promise<void>) => (() => void)[],
    lastMessage?: JSONRPCMessage,
  ): (() => void) | undefined {
    if (response.destroyed) return undefined;
    const release = this.quota.take(caller.name);
    if (!release) {
      throw new HttpError(
        429,
        `Close a subscription first. You have ${this.quota.limit} open subscriptions, which is the limit.`,
        { 'retry-after': '5' },
      );
    }
    const closed = new Promise<void>((resolve) => response.once('close', resolve));
    let drained: Promise<void> | undefined;
    const send = async (message: JSONRPCMessage): Promise<void> => {
      if (response.writableLength > MAX_UNREAD_BYTES) response.destroy();
      if (response.writableEnded || response.write(formatEvent(message))) return;
      drained ??= new Promise((resolve) =>
        response.once('drain', () => {
          drained = undefined;
          resolve();
        }),
      );
      await Promise.race([drained, closed]);
    };
    const end = (): void => {
      if (lastMessage) void send(lastMessage);
      response.end();
    };
    const stream = { response, tokenExpiry: caller.claims.exp, end };
    response.writeHead(200, SSE_HEADERS);
    response.flushHeaders();
    this.open.add(stream);
    const unsubscribers = start(send);
    response.once('close', () => {
      for (const stop of [...unsubscribers, release]) stop();
      this.open.delete(stream);
    });
    return end;
  }

  endAll(): void {
    for (const stream of this.open) stream.end();
  }

  close(): void {
    this.stop();
    this.endAll();
  }

  private keepAlive(): void {
    for (const stream of this.open) {
      if (typeof stream.tokenExpiry === 'number' && stream.tokenExpiry * 1000 < Date.now()) stream.end();
      else if (!stream.response.writableEnded) stream.response.write(SSE_KEEP_ALIVE);
    }
  }
}
