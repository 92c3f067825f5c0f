import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, ConsumeMessage } from 'amqplib';
import { CachedPromise } from '../../../common/cache.js';
import type { LazyConnection } from '../../../common/connection/lazy-connection.js';
import type { RefusedError } from '../../../common/errors.js';
import { repeatEvery, logAndIgnore, withTimeout } from '../../../common/time.js';
import type { MessageHandler, QueueConsumer } from '../broker.js';
import { foreignMessagesProblem, sharedQueueError, type ForeignMessages } from '../foreign.js';
import { ensureDurableQueue, type QueueTypes } from './durable-queue.js';
import { CLOSE_TIMEOUT_MS, ignore, type Session } from './session.js';

const PREFETCH = 100;
/** How long `consume` waits for the messages that were already in the queue to be handled. */
const BACKLOG_TIMEOUT_MS = 1000;
/** Before resubscribing, and before a failed handler is retried. */
const RETRY_DELAY_MS = 500;
/** A quorum queue drops a message that is requeued too often: from RabbitMQ 4, twenty times by default. */
const MAX_REQUEUES = 3;

/** The state of one open channel. */
interface Subscription {
  channel: Channel;
  onMessage: MessageHandler;
  open: boolean;
  /** How many unacknowledged messages have reached `MAX_REQUEUES`. */
  atRequeueLimit: number;
}

/** Consumes one durable queue, and resubscribes after a loss. Messages with one correlation id are handled in order. */
export class AmqpConsumer implements QueueConsumer {
  private readonly lastHandled = new Map<string, Promise<void>>();
  private subscribed: CachedPromise<void> | undefined;
  private stopResubscribing: (() => void) | undefined;
  private subscription: Subscription | undefined;
  private refusal: RefusedError | undefined;

  constructor(
    private readonly connection: LazyConnection<Session>,
    private readonly queue: string,
    private readonly types: QueueTypes,
    private readonly foreign: ForeignMessages,
  ) {}

  consume(onMessage: MessageHandler): Promise<void> {
    if (this.refusal) return Promise.reject(this.refusal);
    this.subscribed ??= new CachedPromise((invalidate) => this.subscribe(onMessage, invalidate));
    this.stopResubscribing ??= repeatEvery(RETRY_DELAY_MS, () => this.consume(onMessage));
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

  private async subscribe(onMessage: MessageHandler, onClose: () => void): Promise<void> {
    const session = await this.connection.get();
    const deadline = Date.now() + BACKLOG_TIMEOUT_MS;
    let caughtUp: () => void = ignore;
    const backlogHandled = new Promise<void>((resolve) => (caughtUp = resolve));

    await session.run(async (attempt) => {
      let backlog = await ensureDurableQueue(session, this.queue, this.types);
      const channel = await session.channel();
      const subscription = { channel, onMessage, open: true, atRequeueLimit: 0 };
      channel.on('close', () => {
        subscription.open = false;
        onClose();
      });
      if (backlog === 0) caughtUp();
      await channel.prefetch(PREFETCH);
      if (attempt.settled) return this.unsubscribe(subscription);
      this.subscription = subscription;
      await channel.consume(this.queue, (message) => {
        // RabbitMQ cancels a consumer whose queue was deleted.
        if (!message) return void this.unsubscribe(subscription);
        if (this.foreign.isForeign(message.properties)) return void this.refuse(subscription).then(caughtUp);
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
    while (subscription.open) {
      try {
        if (id) await subscription.onMessage(message.content, id, message.properties.headers ?? {});
        if (subscription.open) subscription.channel.ack(message);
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
