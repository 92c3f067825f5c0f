import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, ConsumeMessage } from 'amqplib';
import type { LazyConnection } from '../../../common/connection/lazy-connection.js';
import { RefusedError } from '../../../common/errors.js';
import { repeatEvery, logAndIgnore, withTimeout } from '../../../common/time.js';
import type { MessageHandler } from '../broker.js';
import { foreignMessagesProblem, OWN_QUEUE_FIX, type IsForeign } from '../foreign.js';
import { ensureQueue, type QueueTypes } from './durable-queue.js';
import { CLOSE_TIMEOUT_MS, ignore, type Session } from './session.js';

const PREFETCH = 100;
const BACKLOG_MS = 1000;
const PAUSE_MS = 500;
/** A quorum queue drops a message that was put back too often: from RabbitMQ 4, twenty times unless told otherwise. */
const MAX_RETURNS = 3;

/** What holds for as long as one channel is open. */
interface Subscription {
  channel: Channel;
  open: boolean;
  /** Messages in hand that must not be put back again. */
  worn: number;
}

/** Keeps consuming one lasting queue. The messages of one correlation id are taken one after the other. */
export class Consumer {
  private readonly turns = new Map<string, Promise<void>>();
  private readonly stopRenewing = repeatEvery(PAUSE_MS, () => this.start());
  private started: Promise<void> | undefined;
  private subscription: Subscription | undefined;
  private refusal: RefusedError | undefined;

  constructor(
    private readonly link: LazyConnection<Session>,
    private readonly queue: string,
    private readonly kinds: QueueTypes,
    private readonly take: MessageHandler,
    private readonly isForeign: IsForeign,
  ) {}

  start(): Promise<void> {
    if (this.refusal) return Promise.reject(this.refusal);
    if (this.started) return this.started;
    const forget = (): unknown => this.started === started && (this.started = undefined);
    const started = this.subscribe(forget);
    started.catch(forget);
    return (this.started = started);
  }

  /** Closing the channel first gets the last acknowledgements out. */
  async close(): Promise<void> {
    this.stopRenewing();
    if (this.subscription) await withTimeout(CLOSE_TIMEOUT_MS, this.end(this.subscription));
  }

  private async subscribe(onEnd: () => void): Promise<void> {
    const session = await this.link.get();
    const deadline = Date.now() + BACKLOG_MS;
    let caughtUp: () => void = ignore;
    const backlogTaken = new Promise<void>((resolve) => (caughtUp = resolve));

    await session.run(async (attempt) => {
      let backlog = await ensureQueue(session, this.queue, this.kinds);
      const channel = await session.channel();
      const subscription = { channel, open: true, worn: 0 };
      channel.on('close', () => {
        subscription.open = false;
        onEnd();
      });
      if (backlog === 0) caughtUp();
      await channel.prefetch(PREFETCH);
      if (attempt.settled) return this.end(subscription);
      this.subscription = subscription;
      await channel.consume(this.queue, (message) => {
        // RabbitMQ cancels a consumer whose queue was deleted.
        if (!message) return void this.end(subscription);
        if (this.isForeign(message.properties)) return void this.withdraw(subscription).then(caughtUp);
        this.receive(subscription, message);
        if (--backlog === 0) void Promise.all(this.turns.values()).then(caughtUp);
      });
    });
    await withTimeout(Math.max(deadline - Date.now(), 0), backlogTaken);
    if (this.refusal) throw this.refusal;
  }

  /** For good: to hold somebody's task keeps it from its worker, and to put it back often uses up its deliveries. */
  private async withdraw(subscription: Subscription): Promise<void> {
    this.refusal ??= new RefusedError(
      `${foreignMessagesProblem(this.queue)} ${OWN_QUEUE_FIX} Then restart the bridge.`,
    );
    this.stopRenewing();
    if (subscription.open) await this.end(subscription);
  }

  private receive(subscription: Subscription, message: ConsumeMessage): void {
    const id = String(message.properties.correlationId ?? '');
    const worn = Number(message.properties.headers?.['x-delivery-count']) >= MAX_RETURNS ? 1 : 0;
    subscription.worn += worn;
    const turn = Promise.resolve(this.turns.get(id))
      .then(() => this.handle(subscription, message, id))
      .finally(() => {
        subscription.worn -= worn;
        if (this.turns.get(id) === turn) this.turns.delete(id);
      });
    this.turns.set(id, turn);
  }

  private async handle(subscription: Subscription, message: ConsumeMessage, id: string): Promise<void> {
    while (subscription.open) {
      try {
        if (id) await this.take(message.content, id, message.properties.headers ?? {});
        if (subscription.open) subscription.channel.ack(message);
        return;
      } catch (error) {
        logAndIgnore(error);
        await sleep(PAUSE_MS, undefined, { ref: false });
        // Another process may do better. Unlike a nack, closing puts everything back at once and so keeps the order.
        if (subscription.open && subscription.worn === 0) await this.end(subscription);
      }
    }
  }

  private async end(subscription: Subscription): Promise<void> {
    subscription.open = false;
    await subscription.channel.close().catch(ignore);
  }
}
