import type { Message as Delivery } from '@aws-sdk/client-sqs';
import { logAndIgnore, withTimeout } from '../../../common/time.js';
import type { MessageHandler, QueueConsumer } from '../broker.js';
import type { ForeignMessages } from '../foreign.js';
import { unwrapFromSqs } from '../envelope.js';
import { ignoreNoSuchQueue } from './errors.js';
import type { Queue } from './queue.js';

const LONG_POLL_SECONDS = 20;
/** Longer than the pause between two reads of an unfinished job, so polling is continuous while there is one. */
const STOP_POLLING_AFTER_MS = 10_000;
/** How long `consume` waits for the messages that were already in the queue. */
const BACKLOG_TIMEOUT_MS = 200;
const RETRY_DELAY_MS = 1000;

/** Long-polls one of the bridge's own queues, for as long as `consume` keeps being called. */
export class SqsConsumer implements QueueConsumer {
  private activeAt = 0;
  private polling: Promise<void> | undefined;
  private failure: { error: unknown; at: number } | undefined;

  constructor(
    private readonly queue: Queue,
    private readonly foreign: ForeignMessages,
  ) {}

  /** Makes no request while a poll is in flight. Rejects while the queue cannot be read. */
  async consume(onMessage: MessageHandler): Promise<void> {
    this.activeAt = Date.now();
    if (this.failure && Date.now() - this.failure.at < RETRY_DELAY_MS) throw this.failure.error;
    await this.ensureQueue();
    if (!this.polling) {
      const first = this.poll(onMessage);
      this.polling = first.then(() => this.keepPolling(onMessage)).finally(() => (this.polling = undefined));
      // Waiting messages arrive at once, and the caller's reply should reflect them.
      await withTimeout(this.failure ? 2 * RETRY_DELAY_MS : BACKLOG_TIMEOUT_MS, first);
    }
    if (this.failure) throw this.failure.error;
  }

  ensureQueue(): Promise<void> {
    return this.queue.ensureExists();
  }

  async hasForeignMessages(): Promise<boolean> {
    if (!(await this.queue.attributes().catch(ignoreNoSuchQueue))?.length) return false;
    return (await this.queue.receive(1, 0)).some(({ Body }) => this.foreign.isForeign(unwrapFromSqs(Body)));
  }

  private async keepPolling(onMessage: MessageHandler): Promise<void> {
    while (!this.failure && Date.now() - this.activeAt < STOP_POLLING_AFTER_MS) await this.poll(onMessage);
  }

  private async poll(onMessage: MessageHandler): Promise<void> {
    try {
      // After a failure the poll is short, so that the end of the outage is noticed at once.
      const batch = await this.queue.receive(this.failure ? 1 : LONG_POLL_SECONDS);
      this.failure = undefined;
      const handled = await Promise.all(batch.map((it) => this.handle(it, onMessage).catch(logAndIgnore)));
      if (handled.some(Boolean)) this.activeAt = Date.now();
      await this.queue.delete(batch.filter((_, index) => handled[index])).catch(logAndIgnore);
    } catch (error) {
      this.failure = { error, at: Date.now() };
    }
  }

  /** Returns whether the message may be deleted. A message that is not for the bridge may be another producer's task. */
  private async handle({ Body }: Delivery, onMessage: MessageHandler): Promise<boolean> {
    const message = unwrapFromSqs(Body);
    if (!message?.correlationId || this.foreign.isForeign(message)) {
      this.foreign.warnOnce();
      return false;
    }
    // SQS itself limits a message to 1 MiB.
    await onMessage(
      { bytes: message.body, size: message.body.length },
      message.correlationId,
      message.headers,
    );
    return true;
  }
}
