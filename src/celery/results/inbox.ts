import { repeatEvery, logAndIgnore } from '../../common/time.js';
import { backoffMs } from '../../jobs/intervals.js';
import type { Broker, MessageHandler } from '../brokers/broker.js';

const RESUBSCRIBE_INTERVAL_MS = 1000;
/** On a polled broker. Most jobs are short, so polling starts fast whenever a job is watched. */
const POLL_BACKOFF = { factor: 1 / 4, minMs: 1, maxMs: 100 };
const TOKEN_CHARS = 36;

/**
 * A durable queue to which workers publish outcomes. All processes of one ledger share it. Whichever gets a
 * message writes it to the ledger before acknowledging it.
 */
export class Inbox {
  private readonly watched = new Set<string>();
  private readonly lastHandled = new Map<string, Promise<void>>();
  /** A short compressed message can expand to a long one, so those are handled one at a time. */
  private lastCompressed: Promise<unknown> | undefined;
  private name: string | undefined;
  private lastWatchAt = 0;
  private pollTimer: NodeJS.Timeout | undefined;
  private readonly stopResubscribing: (() => void) | undefined;

  constructor(
    private readonly broker: Broker,
    private readonly resolveName: () => Promise<string>,
    private readonly onMessage: MessageHandler,
    private readonly maxBytes: number,
    private readonly isRpcQueue = false,
  ) {
    if (!broker.polled) this.stopResubscribing = repeatEvery(RESUBSCRIBE_INTERVAL_MS, () => this.read());
  }

  /** Returns the queue's name, once the queue is ready for messages. */
  async prepare(): Promise<string> {
    if (this.name === undefined || !this.broker.polled) return this.read();
    await this.broker.consumer(this.name).ensureQueue();
    return this.name;
  }

  /** Handles the waiting messages, and returns the name that workers are to publish to. */
  async read(): Promise<string> {
    this.name ??= await this.resolveName();
    const { name } = this;
    if (this.isRpcQueue && this.broker.consumeReplies)
      return this.broker.consumeReplies(name, this.handleInOrder, this.maxBytes);
    await this.broker.consumer(name).consume(this.handleInOrder, this.maxBytes);
    return name;
  }

  watch(tokens: string[]): void {
    if (!this.broker.polled) return;
    for (const token of tokens) this.watched.add(token);
    this.lastWatchAt = performance.now();
    this.schedulePoll();
  }

  unwatch(tokens: string[]): void {
    for (const token of tokens) this.watched.delete(token);
  }

  close(): void {
    this.stopResubscribing?.();
    this.watched.clear();
    clearTimeout(this.pollTimer);
  }

  /** Polls only while a job is watched. */
  private schedulePoll(): void {
    clearTimeout(this.pollTimer);
    if (this.watched.size === 0) return;
    const pause = backoffMs(POLL_BACKOFF, performance.now() - this.lastWatchAt);
    this.pollTimer = setTimeout(() => {
      if (this.watched.size > 0)
        void this.read()
          .catch(logAndIgnore)
          .then(() => this.schedulePoll());
    }, pause).unref();
  }

  /** One job's messages are handled in order, and none overtakes a message whose handler failed. */
  private readonly handleInOrder: MessageHandler = (body, id, headers) => {
    const token = id.slice(0, TOKEN_CHARS);
    const handled = Promise.all([this.lastHandled.get(token), headers.compression && this.lastCompressed])
      .then(() => this.onMessage(body, id, headers))
      .finally(() => this.lastHandled.get(token) === handled && this.lastHandled.delete(token));
    this.lastHandled.set(token, handled);
    if (headers.compression)
      this.lastCompressed = Promise.allSettled([this.lastCompressed, handled]).then(() => {});
    return handled;
  };
}
