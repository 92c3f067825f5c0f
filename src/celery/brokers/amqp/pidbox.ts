import { randomUUID } from 'node:crypto';
import type { Channel, ConsumeMessage } from 'amqplib';
import type { Json, JsonObject } from '../../../common/json.js';
import { withTimeout } from '../../../common/time.js';
import { controlMessage, mailbox, parseReply } from '../../messages/control.js';
import type { Message } from '../../messages/message.js';
import type { CelerySettings } from '../../settings.js';
import { ControlReplies, type BroadcastOptions } from '../broker.js';
import type { Publisher } from './publisher.js';
import { ignore, type Session } from './session.js';

/** Control commands on one connection. All answers come to one queue, and are told apart by their ticket. */
export class AmqpPidbox {
  private readonly askers = new Map<unknown, (answer: [string, Json]) => void>();
  private replyKey: Promise<string> | undefined;

  constructor(
    private readonly session: Session,
    private readonly publisher: Publisher,
    private readonly settings: CelerySettings,
  ) {}

  async ask(
    method: string,
    args: JsonObject,
    { timeoutMs, until: enough, signal, probeQueue: beside, ...audience }: BroadcastOptions,
  ): Promise<ControlReplies> {
    const answers = new ControlReplies();
    const ticket = randomUUID();
    const replyKey = await (this.replyKey ??= this.open());
    const message = controlMessage(method, args, this.settings, {
      replyKey: timeoutMs ? replyKey : undefined,
      replyQueue: beside && `${replyKey}.${mailbox(this.settings).replies}`,
      ticket,
      ...audience,
    });
    const satisfied = new Promise<void>((resolve) => {
      if (signal?.aborted) resolve();
      signal?.addEventListener('abort', () => resolve());
      this.askers.set(ticket, (answer) => {
        answers.add(answer);
        if (enough?.(answers)) resolve();
      });
    });
    const deadline = Date.now() + timeoutMs;
    try {
      const heard = await this.broadcast(message, ticket);
      if (heard && timeoutMs > 0 && !enough?.(answers))
        await withTimeout(Math.max(deadline - Date.now(), 0), satisfied);
      return answers;
    } finally {
      this.askers.delete(ticket);
    }
  }

  /** False if no worker listens. */
  private async broadcast(message: Message, correlationId: string): Promise<boolean> {
    const parcel = { ...message, correlationId, routingKey: '', persistent: false };
    return (await this.publisher.send(mailbox(this.settings).commands, parcel)) === 'queued';
  }

  private open(): Promise<string> {
    const { commands, replies } = mailbox(this.settings);
    const key = randomUUID();
    const queue = `${key}.${replies}`;
    const forget = (): unknown => this.replyKey === opening && (this.replyKey = undefined);
    const opening = this.session.run(async () => {
      const channel = await this.session.channel();
      channel.on('close', forget);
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
    opening.catch(forget);
    return opening;
  }

  /** Only if it is missing, and then just as Celery does: a worker that finds other arguments cannot start. */
  private async declare(channel: Channel, exchange: string, type: string): Promise<void> {
    if (!(await this.session.lacksExchange(exchange))) return;
    await channel.assertExchange(exchange, type, { durable: false, autoDelete: false });
  }

  private deliver({ content, properties }: ConsumeMessage): void {
    const asker = this.askers.get(properties.headers?.ticket);
    const answer = asker && parseReply(content);
    if (answer) asker(answer);
  }
}
