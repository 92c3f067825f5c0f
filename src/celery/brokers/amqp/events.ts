import { randomUUID } from 'node:crypto';
import type { Channel } from 'amqplib';
import type { LazyConnection } from '../../../common/connection/lazy-connection.js';
import type { EventHandler } from '../broker.js';
import { ignore, type Session } from './session.js';

const QUEUE = { exclusive: true, durable: false, autoDelete: true, maxLength: 10_000 };

/** Task events on RabbitMQ, through a queue that goes with its channel. */
export class AmqpEvents {
  private channel: Promise<Channel> | undefined;

  constructor(
    private readonly link: LazyConnection<Session>,
    private readonly exchange: string,
  ) {}

  async listen(hear: EventHandler | undefined): Promise<void> {
    if (hear) {
      await (this.channel ??= this.open(hear));
      return;
    }
    const { channel } = this;
    this.channel = undefined;
    await channel?.then((it) => it.close()).catch(ignore);
  }

  private open(hear: EventHandler): Promise<Channel> {
    const forget = (): unknown => this.channel === opening && (this.channel = undefined);
    const opening = this.link.get().then((session) =>
      session.run(async () => {
        const missing = await session.lacksExchange(this.exchange);
        const channel = (await session.channel()).on('close', forget);
        // A worker declares it, in just this way, only with its first event.
        if (missing)
          await channel.assertExchange(this.exchange, 'topic', { durable: true, autoDelete: false });
        const { queue } = await channel.assertQueue(`${this.exchange}.${randomUUID()}`, QUEUE);
        await channel.bindQueue(queue, this.exchange, 'task.#');
        await channel.consume(queue, (message) => message && hear(message.content), { noAck: true });
        return channel;
      }),
    );
    opening.catch(forget);
    return opening;
  }
}
