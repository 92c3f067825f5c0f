import type { ServerResponse } from 'node:http';
import type { JSONRPCMessage } from '@modelcontextprotocol/server';
import type { Caller } from '../../common/caller.js';
import { Quota } from '../../common/quota.js';
import { repeatEvery } from '../../common/time.js';
import { HttpError } from './json.js';

export const KEEP_ALIVE_MS = 15_000;
/** A client that has left this much unread is cut off. When it returns, it is sent the current states. */
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;

export const EVENT_STREAM = {
  'content-type': 'text/event-stream',
  'cache-control': 'no-cache, no-transform',
  'x-accel-buffering': 'no',
};
export const KEEP_ALIVE = ': keep-alive\n\n';
export const eventOf = (message: JSONRPCMessage): string =>
  `event: message\ndata: ${JSON.stringify(message)}\n\n`;

interface Stream {
  response: ServerResponse;
  /** When the caller's token expires, in seconds since the epoch. */
  expiry: unknown;
  end(): void;
}

/** The open event streams of one process. */
export class EventStreams {
  private readonly open = new Set<Stream>();
  private readonly quota: Quota;
  private readonly stop = repeatEvery(KEEP_ALIVE_MS, () => Promise.resolve(this.keepAlive()));

  constructor(perCaller: number) {
    this.quota = new Quota(perCaller);
  }

  get count(): number {
    return this.open.size;
  }

  /** `start` gets the way to send, and returns the ways to stop. `farewell` is sent if we end the stream. */
  serve(
    response: ServerResponse,
    caller: Caller,
    start: (send: (message: JSONRPCMessage) => Promise<void>) => (() => void)[],
    farewell?: JSONRPCMessage,
  ): (() => void) | undefined {
    if (response.destroyed) return undefined;
    const release = this.quota.take(caller.name);
    if (!release) {
      throw new HttpError(
        429,
        `You have ${this.quota.limit} open subscriptions, which is the limit. Close one first.`,
        { 'retry-after': '5' },
      );
    }
    const closed = new Promise<void>((resolve) => response.once('close', resolve));
    let drained: Promise<void> | undefined;
    const send = async (message: JSONRPCMessage): Promise<void> => {
      if (response.writableLength > MAX_UNREAD_BYTES) response.destroy();
      if (response.writableEnded || response.write(eventOf(message))) return;
      drained ??= new Promise((resolve) => response.once('drain', () => resolve((drained = undefined))));
      await Promise.race([drained, closed]);
    };
    const end = (): void => {
      if (farewell) void send(farewell);
      response.end();
    };
    const stream = { response, expiry: caller.claims.exp, end };
    response.writeHead(200, EVENT_STREAM);
    response.flushHeaders();
    this.open.add(stream);
    const stops = start(send);
    response.once('close', () => {
      for (const stop of [...stops, release]) stop();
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
      if (typeof stream.expiry === 'number' && stream.expiry * 1000 < Date.now()) stream.end();
      else if (!stream.response.writableEnded) stream.response.write(KEEP_ALIVE);
    }
  }
}
