import type { ConfirmChannel } from 'amqplib';
import { CachedPromise, getOrCreate } from '../../../common/cache.js';
import { BackendError } from '../../../common/errors.js';
import { isObject, mapValues, type Json } from '../../../common/json.js';
import type { Message } from '../../messages/message.js';
import { ignore, NOT_FOUND, refusalCode, type Attempt, type Session } from './session.js';

/**
 * Gives every number in a header an explicit AMQP type. By default amqplib writes 128 to 32767 as type "s", which
 * py-amqp reads as a string, and the worker crashes.
 */
export function withAmqpTypes(value: Json): unknown {
  if (typeof value === 'bigint') return { '!': 'long', value };
  if (typeof value === 'number') {
    if (!Number.isSafeInteger(value)) return { '!': 'double', value };
    return { '!': Math.abs(value) < 2 ** 31 ? 'int' : 'long', value };
  }
  if (Array.isArray(value)) return value.map(withAmqpTypes);
  return isObject(value) ? mapValues(value, withAmqpTypes) : value;
}

const BASIC_CLASS = 60;

export type PublishResult = 'queued' | 'no queue' | 'no exchange';

/** `correlationId` identifies a message that RabbitMQ returns as unroutable. */
interface AmqpMessage extends Message {
  correlationId: string;
  routingKey: string;
  persistent: boolean;
}

/** The confirm channel for one exchange. */
class ExchangeChannel {
  private readonly returned = new Set<unknown>();
  private lastAttempt: Attempt | undefined;
  private closed = false;
  private retired = false;
  private unconfirmed = 0;
  private refusal: Error | undefined;

  constructor(
    private readonly channel: ConfirmChannel,
    private readonly exchange: string,
    private readonly onRetire: () => void,
  ) {
    // An unroutable message is returned first, and then confirmed like any other.
    channel.on('return', ({ properties }) => this.returned.add(properties.correlationId));
    channel.on('error', (error) => (this.refusal = error));
    // Runs before amqplib's own listener, which fails the unconfirmed messages just as a nack does.
    channel.prependListener('close', () => (this.closed = true));
  }

  async publish(message: AmqpMessage, attempt: Attempt): Promise<PublishResult | 'maybe queued'> {
    const { routingKey, body, headers, ...properties } = message;
    const options = { headers: withAmqpTypes(headers), mandatory: true, ...properties };
    const confirm = await new Promise<'ack' | 'nack' | 'none'>((resolve) => {
      this.channel.publish(this.exchange, routingKey, body, options, (error) => {
        if (this.closed) resolve('none');
        else resolve(error ? 'nack' : 'ack');
      });
      attempt.uncertain = true;
      this.lastAttempt = attempt;
      this.unconfirmed++;
    });
    this.onConfirm(confirm === 'nack');

    if (this.returned.delete(message.correlationId)) return 'no queue';
    if (confirm === 'ack') return 'queued';
    if (confirm === 'nack') {
      // Only the default exchange is known to route to one queue. With another, a second queue may have accepted
      // the message.
      if (this.exchange) return 'maybe queued';
      attempt.uncertain = false;
      throw new Error('the queue did not accept the message. It may be full, or have lost its node.');
    }
    // RabbitMQ drops every message from the refused one on, without saying which that was. So only the last is
    // certainly dropped.
    const { refusal } = this;
    if (refusal && 'classId' in refusal && refusal.classId === BASIC_CLASS && this.lastAttempt === attempt) {
      attempt.uncertain = false;
    }
    throw refusal ?? new Error('the connection was lost');
  }

  /**
   * A channel that first publishes to a quorum queue just as its leader dies is nacked forever, so a nack retires
   * the channel.
   */
  private onConfirm(nacked: boolean): void {
    if (nacked) this.onRetire();
    this.retired ||= nacked;
    this.unconfirmed--;
    if (this.unconfirmed === 0 && this.retired && !this.closed) this.channel.close().catch(ignore);
  }
}

/** Publishes with confirms. A refusal closes its channel, so each exchange has a channel of its own. */
export class Publisher {
  private readonly channels = new Map<string, CachedPromise<ExchangeChannel | undefined>>();

  constructor(private readonly session: Session) {}

  async publish(exchange: string, message: AmqpMessage): Promise<PublishResult> {
    const result = await this.session.run(async (attempt) => {
      try {
        const channel = await this.channelFor(exchange);
        if (!channel) return 'no exchange';
        if (attempt.settled) throw new Error('it is too late to send');
        return await channel.publish(message, attempt);
      } catch (error) {
        if (refusalCode(error) === NOT_FOUND && !attempt.uncertain) return 'no exchange';
        throw error;
      }
    });
    if (result !== 'maybe queued') return result;
    throw new BackendError(
      `A queue of the exchange "${exchange}" did not accept the message, and may be full. Any other queue that the exchange leads to has it.`,
      { uncertain: true },
    );
  }

  private channelFor(exchange: string): Promise<ExchangeChannel | undefined> {
    const open = async (invalidate: () => void): Promise<ExchangeChannel | undefined> => {
      // Checked before anything is published, so that every caller gets a definite answer.
      if (exchange && (await this.session.lacksExchange(exchange))) {
        invalidate();
        return undefined;
      }
      const channel = await this.session.confirmChannel();
      return new ExchangeChannel(channel.on('close', invalidate), exchange, invalidate);
    };
    return getOrCreate(this.channels, exchange, () => new CachedPromise(open)).get();
  }
}
