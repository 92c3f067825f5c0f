import { randomUUID } from 'node:crypto';
import type { Channel, ConsumeMessage } from 'amqplib';
import { CachedPromise } from '../../../common/cache.js';
import type { Json, JsonObject } from '../../../common/json.js';
import { withTimeout } from '../../../common/time.js';
import { controlMessage, mailbox, parseReply } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import type { CelerySettings } from '../../settings.js';
import { ControlReplies, type BroadcastOptions, type RemoteControl } from '../broker.js';
import type { Publisher } from './publisher.js';
import { ignore, type Session } from './session.js';

/**
 * Remote control on one connection. All replies come to one queue, and their ticket says which command they are
 * for.
 */
export class AmqpPidbox implements RemoteControl {
  private readonly replyHandlers = new Map<unknown, (reply: [string, Json]) => void>();
  private readonly replyKey = new CachedPromise((invalidate) => this.openReplyQueue(invalidate));

  constructor(
    private readonly session: Session,
    private readonly publisher: Publisher,
    private readonly settings: CelerySettings,
  ) {}

  async broadcast(
    command: string,
    args: JsonObject,
    { timeoutMs, until, signal, probeQueue, ...recipients }: BroadcastOptions,
  ): Promise<ControlReplies> {
    const received = new ControlReplies();
    const ticket = randomUUID();
    const replyKey = await this.replyKey.get();
    const message = controlMessage(command, args, this.settings, {
      replyKey: timeoutMs ? replyKey : undefined,
      replyQueue: probeQueue && `${replyKey}.${mailbox(this.settings).replies}`,
      ticket,
      ...recipients,
    });
    const done = new Promise<void>((resolve) => {
      if (signal?.aborted) resolve();
      signal?.addEventListener('abort', () => resolve());
      this.replyHandlers.set(ticket, (reply) => {
        received.add(reply);
        if (until?.(received)) resolve();
      });
    });
    const deadline = Date.now() + timeoutMs;
    try {
      const routed = await this.publish(message, ticket);
      if (routed && timeoutMs > 0 && !until?.(received))
        await withTimeout(Math.max(deadline - Date.now(), 0), done);
      return received;
    } finally {
      this.replyHandlers.delete(ticket);
    }
  }

  /** Returns false if no worker's control queue is bound. */
  private async publish(message: Message, correlationId: string): Promise<boolean> {
    const published = { ...message, correlationId, routingKey: '', persistent: false };
    return (await this.publisher.publish(mailbox(this.settings).commands, published)) === 'queued';
  }

  /** Returns the routing key for replies. */
  private openReplyQueue(onClose: () => void): Promise<string> {
    const { commands, replies } = mailbox(this.settings);
    const key = randomUUID();
    const queue = `${key}.${replies}`;
    return this.session.run(async () => {
      const channel = await this.session.channel();
      channel.on('close', onClose);
      await Promise.all([
        this.declare(channel, commands, 'fanout'),
        this.declare(channel, replies, 'direct'),
      ]);
      await channel.assertQueue(queue, { exclusive: true, durable: false, autoDelete: true });
      await channel.bindQueue(queue, replies, key);
      const receive = (message: ConsumeMessage | null): void =>
        message ? this.deliver(message) : void channel.close().catch(ignore);
      await channel.consume(queue, receive, { noAck: true });
      return key;
    });
  }

  /** Declares a missing exchange exactly as Celery does: a worker that finds other arguments cannot start. */
  private async declare(channel: Channel, exchange: string, type: string): Promise<void> {
    if (!(await this.session.lacksExchange(exchange))) return;
    await channel.assertExchange(exchange, type, { durable: false, autoDelete: false });
  }

  private deliver({ content, properties }: ConsumeMessage): void {
    const onReply = this.replyHandlers.get(properties.headers?.ticket);
    const reply = onReply && parseReply(content);
    if (reply) onReply(reply);
  }
}
