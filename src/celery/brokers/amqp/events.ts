import { randomUUID } from 'node:crypto';
import type { Channel } from 'amqplib';
import { CachedPromise } from '../../../common/cache.js';
import type { LazyConnection } from '../../../common/connection/lazy-connection.js';
import { SMALL_BYTES } from '../../results/size.js';
import type { EventHandler, TaskEvents } from '../broker.js';
import { clipBodies } from './clip.js';
import { ignore, type Session } from './session.js';

const QUEUE_OPTIONS = { exclusive: true, durable: false, autoDelete: true, maxLength: 10_000 };

/** Task events on RabbitMQ, through a queue that is deleted when its channel closes. A long event is cut off, and so ignored. */
export class AmqpEvents implements TaskEvents {
  private channel: CachedPromise<Channel> | undefined;

  constructor(
    private readonly connection: LazyConnection<Session>,
    private readonly exchange: string,
  ) {}

  async subscribe(onEvent: EventHandler): Promise<void> {
    this.channel ??= new CachedPromise((invalidate) => this.open(onEvent, invalidate));
    await this.channel.get();
  }

  async unsubscribe(): Promise<void> {
    const opened = this.channel?.clear();
    this.channel = undefined;
    await opened?.then((channel) => channel.close()).catch(ignore);
  }

  private async open(onEvent: EventHandler, onClose: () => void): Promise<Channel> {
    const session = await this.connection.get();
    return session.run(async () => {
      const missing = await session.lacksExchange(this.exchange);
      const channel = (await session.channel()).on('close', onClose);
      clipBodies(channel, (size) => size <= SMALL_BYTES);
      // A worker declares the exchange only with its first event, and with these same options.
      if (missing) await channel.assertExchange(this.exchange, 'topic', { durable: true, autoDelete: false });
      const { queue } = await channel.assertQueue(`${this.exchange}.${randomUUID()}`, QUEUE_OPTIONS);
      await channel.bindQueue(queue, this.exchange, 'task.#');
      await channel.consume(queue, (message) => message && onEvent(message.content), { noAck: true });
      return channel;
    });
  }
}
