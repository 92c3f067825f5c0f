import type { Message as Delivery } from '@aws-sdk/client-sqs';
import { log } from '../../../common/log.js';
import { logAndIgnore, withTimeout } from '../../../common/time.js';
import type { MessageHandler } from '../broker.js';
import { foreignMessagesProblem, OWN_QUEUE_FIX, type IsForeign } from '../foreign.js';
import { decodeBody } from './body.js';
import type { Queue } from './queue.js';

const LONG_POLL_SECONDS = 20;
/** More than the pause between two sweeps, so that the polling is unbroken while any job is open. */
const WANTED_MS = 10_000;
const WAITING_MS = 200;
const RETRY_MS = 1000;

/** Reads a queue of the bridge's own by long polling, for as long as it is asked to now and then. */
export class SqsConsumer {
  private askedAt = 0;
  private polling: Promise<void> | undefined;
  private failure: { error: unknown; at: number } | undefined;
  private warned = false;

  constructor(
    private readonly queue: Queue,
    private readonly isForeign: IsForeign,
  ) {}

  /** Costs no request while a poll is under way. Rejects while the queue cannot be read. */
  async read(take: MessageHandler): Promise<void> {
    this.askedAt = Date.now();
    if (this.failure && Date.now() - this.failure.at < RETRY_MS) throw this.failure.error;
    await this.queue.ensureExists();
    if (!this.polling) {
      const first = this.round(take);
      this.polling = this.poll(first, take).finally(() => (this.polling = undefined));
      // What is waiting comes at once, and should be in the reply to whoever asks.
      await withTimeout(this.failure ? 2 * RETRY_MS : WAITING_MS, first);
    }
    if (this.failure) throw this.failure.error;
  }

  private async poll(first: Promise<void>, take: MessageHandler): Promise<void> {
    await first;
    while (!this.failure && Date.now() - this.askedAt < WANTED_MS) await this.round(take);
  }

  private async round(take: MessageHandler): Promise<void> {
    try {
      // After a failure, the end of the outage should be known at once.
      const deliveries = await this.queue.receive(this.failure ? 1 : LONG_POLL_SECONDS);
      this.failure = undefined;
      const taken = await Promise.all(deliveries.map((it) => this.offer(it, take).catch(logAndIgnore)));
      if (taken.some(Boolean)) this.askedAt = Date.now();
      await this.queue.delete(deliveries.filter((_, index) => taken[index])).catch(logAndIgnore);
    } catch (error) {
      this.failure = { error, at: Date.now() };
    }
  }

  /** Whether it may be deleted. What is not meant for the bridge may be somebody's job. */
  private async offer({ Body }: Delivery, take: MessageHandler): Promise<boolean> {
    const message = decodeBody(Body);
    if (message?.correlationId && !this.isForeign(message)) {
      await take(message.body, message.correlationId, message.headers);
      return true;
    }
    if (!this.warned) log.warn(`${foreignMessagesProblem(this.queue.name)} ${OWN_QUEUE_FIX}`);
    this.warned = true;
    return false;
  }
}
