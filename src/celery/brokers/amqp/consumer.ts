import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, ConsumeMessage, MessageProperties } from 'amqplib';
import { CachedPromise } from '../../../common/cache.js';
import type { LazyConnection } from '../../../common/connection/lazy-connection.js';
import type { RefusedError } from '../../../common/errors.js';
import { repeatEvery, logAndIgnore, withTimeout } from '../../../common/time.js';
import { SMALL_BYTES } from '../../results/size.js';
import type { MessageHandler, QueueConsumer } from '../broker.js';
import { foreignMessagesProblem, sharedQueueError, type ForeignMessages } from '../foreign.js';
import { clipBodies } from './clip.js';
import { ensureDurableQueue, type QueueTypes } from './durable-queue.js';
import { CLOSE_TIMEOUT_MS, ignore, type Session } from './session.js';

const PREFETCH = 100;
/** How long `consume` waits for the messages that were already in the queue to be handled. */
const BACKLOG_TIMEOUT_MS = 1000;
/** Before resubscribing, and before a failed handler is retried. */
const RETRY_DELAY_MS = 500;
/** A quorum queue drops a message that is requeued too often: from RabbitMQ 4, twenty times by default. */
const MAX_REQUEUES = 3;
/** How long messages are taken one at a time, after unacknowledged messages have filled the memory allowed for them. */
const ONE_AT_A_TIME_MS = 10_000;

/** The state of one open channel. */
interface Subscription {
  channel: Channel;
  onMessage: MessageHandler;
  open: boolean;
  /** How many unacknowledged messages have reached `MAX_REQUEUES`. */
  atRequeueLimit: number;
  prefetch: number;
  /** Each body's size, as RabbitMQ announced it. */
  sizes: WeakMap<MessageProperties, number>;
  /** The bytes of the bodies that were loaded and are not yet handled. */
  loadedBytes: number;
  /** A body was discarded for lack of room. That message and all later ones are left to the next subscription. */
  full: boolean;
}

/** Consumes one durable queue, and resubscribes after a loss. Messages with one correlation id are handled in order. */
export class AmqpConsumer implements QueueConsumer {
  private readonly lastHandled = new Map<string, Promise<void>>();
  private subscribed: CachedPromise<void> | undefined;
  private stopResubscribing: (() => void) | undefined;
  private subscription: Subscription | undefined;
  private refusal: RefusedError | undefined;
  private oneAtATimeUntil = 0;

  constructor(
    private readonly connection: LazyConnection<Session>,
    private readonly queue: string,
    private readonly types: QueueTypes,
    private readonly foreign: ForeignMessages,
  ) {}

  consume(onMessage: MessageHandler, maxBytes: number): Promise<void> {
    if (this.refusal) return Promise.reject(this.refusal);
    this.subscribed ??= new CachedPromise((invalidate) => this.subscribe(onMessage, maxBytes, invalidate));
    this.stopResubscribing ??= repeatEvery(RETRY_DELAY_MS, () => this.consume(onMessage, maxBytes));
    return this.subscribed.get();
  }

  async ensureQueue(): Promise<void> {
    const session = await this.connection.get();
    await session.run(() => ensureDurableQueue(session, this.queue, this.types));
  }

  /** The fetched message is requeued when the temporary channel closes. */
  async hasForeignMessages(): Promise<boolean> {
    const session = await this.connection.get();
    const first = await session.run(() => session.probe((channel) => channel.get(this.queue)));
    return first ? this.foreign.isForeign(first.properties) : false;
  }

  /** Closing the channel before the connection flushes the last acknowledgements. */
  async close(): Promise<void> {
    this.stopResubscribing?.();
    if (this.subscription) await withTimeout(CLOSE_TIMEOUT_MS, this.unsubscribe(this.subscription));
  }

  private async subscribe(onMessage: MessageHandler, maxBytes: number, onClose: () => void): Promise<void> {
    const session = await this.connection.get();
    const deadline = Date.now() + BACKLOG_TIMEOUT_MS;
    let caughtUp: () => void = ignore;
    const backlogHandled = new Promise<void>((resolve) => (caughtUp = resolve));

    await session.run(async (attempt) => {
      let backlog = await ensureDurableQueue(session, this.queue, this.types);
      const channel = await session.channel();
      const subscription: Subscription = {
        channel,
        onMessage,
        open: true,
        atRequeueLimit: 0,
        prefetch: Date.now() < this.oneAtATimeUntil ? 1 : PREFETCH,
        sizes: new WeakMap(),
        loadedBytes: 0,
        full: false,
      };
      clipBodies(channel, (size, properties) => {
        subscription.sizes.set(properties, size);
        return size <= maxBytes && this.reserve(subscription, size, maxBytes);
      });
      channel.on('close', () => {
        subscription.open = false;
        onClose();
      });
      if (backlog === 0) caughtUp();
      await channel.prefetch(subscription.prefetch);
      if (attempt.settled) return this.unsubscribe(subscription);
      this.subscription = subscription;
      await channel.consume(this.queue, (message) => {
        // RabbitMQ cancels a consumer whose queue was deleted.
        if (!message) return void this.unsubscribe(subscription);
        if (this.foreign.isForeign(message.properties)) return void this.refuse(subscription).then(caughtUp);
        if (subscription.full) return;
        this.receive(subscription, message);
        backlog--;
        if (backlog === 0) void Promise.all(this.lastHandled.values()).then(caughtUp);
      });
    });
    await withTimeout(Math.max(deadline - Date.now(), 0), backlogHandled);
    if (this.refusal) throw this.refusal;
  }

  /**
   * Stops consuming until a restart. Holding a foreign task would keep it from its worker, and requeuing it
   * again and again would use up its delivery limit.
   */
  private async refuse(subscription: Subscription): Promise<void> {
    this.refusal ??= sharedQueueError(foreignMessagesProblem(this.queue));
    this.stopResubscribing?.();
    if (subscription.open) await this.unsubscribe(subscription);
  }

  /** Prefetch counts messages and not bytes, so many long messages would otherwise be in memory at once. */
  private reserve(subscription: Subscription, size: number, maxBytes: number): boolean {
    if (subscription.full) return false;
    if (subscription.loadedBytes + size <= maxBytes) {
      subscription.loadedBytes += size;
      return true;
    }
    subscription.full = true;
    this.oneAtATimeUntil = Date.now() + ONE_AT_A_TIME_MS;
    void Promise.all(this.lastHandled.values()).then(() => this.unsubscribe(subscription));
    return false;
  }

  private receive(subscription: Subscription, message: ConsumeMessage): void {
    const id = String(message.properties.correlationId ?? '');
    const atLimit = Number(message.properties.headers?.['x-delivery-count']) >= MAX_REQUEUES;
    if (atLimit) subscription.atRequeueLimit++;
    const handled = Promise.resolve(this.lastHandled.get(id))
      .then(() => this.handle(subscription, message, id))
      .finally(() => {
        if (atLimit) subscription.atRequeueLimit--;
        if (this.lastHandled.get(id) === handled) this.lastHandled.delete(id);
      });
    this.lastHandled.set(id, handled);
  }

  private async handle(subscription: Subscription, message: ConsumeMessage, id: string): Promise<void> {
    const { content: bytes, properties } = message;
    const size = subscription.sizes.get(properties) ?? 0;
    while (subscription.open) {
      try {
        if (id) await subscription.onMessage({ bytes, size }, id, properties.headers ?? {});
        if (subscription.open) subscription.channel.ack(message);
        if (bytes.length === size) subscription.loadedBytes -= size;
        // A consumer's prefetch cannot be changed.
        if (subscription.prefetch === 1 && Date.now() > this.oneAtATimeUntil && size <= SMALL_BYTES)
          await this.unsubscribe(subscription);
        return;
      } catch (error) {
        logAndIgnore(error);
        await sleep(RETRY_DELAY_MS, undefined, { ref: false });
        // Another replica may succeed. Unlike a nack, closing the channel requeues all messages and keeps their order.
        if (subscription.open && subscription.atRequeueLimit === 0) await this.unsubscribe(subscription);
      }
    }
  }

  private async unsubscribe(subscription: Subscription): Promise<void> {
    subscription.open = false;
    await subscription.channel.close().catch(ignore);
  }
}
