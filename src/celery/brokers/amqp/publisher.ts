import type { ConfirmChannel, Options } from 'amqplib';
import { BackendError } from '../../../common/errors.js';
import { isObject, type Json } from '../../../common/json.js';
import type { Message } from '../../messages/message.js';
import { ignore, NOT_FOUND, refusalCode, type Attempt, type Session } from './session.js';

/**
 * Gives every number in a header its AMQP type. Left alone, amqplib writes 128 to 32767 as type "s", which
 * py-amqp reads as a string of some length, and the worker dies.
 */
export function withAmqpTypes(value: Json): unknown {
  if (typeof value === 'bigint') return { '!': 'long', value };
  if (typeof value === 'number') {
    if (!Number.isSafeInteger(value)) return { '!': 'double', value };
    return { '!': Math.abs(value) < 2 ** 31 ? 'int' : 'long', value };
  }
  if (Array.isArray(value)) return value.map(withAmqpTypes);
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withAmqpTypes(item)]));
}

const BASIC_CLASS = 60;

export type PublishResult = 'queued' | 'no queue' | 'no exchange';

/** `correlationId` is what tells which message came back. */
export interface Parcel extends Message {
  correlationId: string;
  routingKey: string;
  persistent: boolean;
}

function propertiesOf(parcel: Parcel): Options.Publish {
  const { contentType, contentEncoding, correlationId, replyTo, persistent, priority } = parcel;
  const headers = withAmqpTypes(parcel.headers);
  return {
    mandatory: true,
    contentType,
    contentEncoding,
    correlationId,
    replyTo,
    persistent,
    priority,
    headers,
  };
}

/** The channel for one exchange. */
class Lane {
  private readonly returned = new Set<unknown>();
  private last: Attempt | undefined;
  private closed = false;
  private spoilt = false;
  private unconfirmed = 0;
  private refusal: Error | undefined;

  constructor(
    private readonly channel: ConfirmChannel,
    private readonly exchange: string,
    private readonly retire: () => void,
  ) {
    // A message that no queue took comes back first, and is then confirmed like any other.
    channel.on('return', ({ properties }) => this.returned.add(properties.correlationId));
    channel.on('error', (error) => (this.refusal = error));
    // Before amqplib's own listener, which fails the unconfirmed messages in the way that a nack does.
    channel.prependListener('close', () => (this.closed = true));
  }

  async send(parcel: Parcel, attempt: Attempt): Promise<PublishResult | 'unsure'> {
    const verdict = await new Promise<'ack' | 'nack' | 'none'>((resolve) => {
      this.channel.publish(this.exchange, parcel.routingKey, parcel.body, propertiesOf(parcel), (error) =>
        resolve(this.closed ? 'none' : error ? 'nack' : 'ack'),
      );
      attempt.uncertain = true;
      this.last = attempt;
      this.unconfirmed++;
    });
    this.settle(verdict === 'nack');

    if (this.returned.delete(parcel.correlationId)) return 'no queue';
    if (verdict === 'ack') return 'queued';
    if (verdict === 'nack') {
      // Only the default exchange is known to lead to one queue. Otherwise the others keep what one has refused.
      if (this.exchange) return 'unsure';
      attempt.uncertain = false;
      throw new Error('the queue did not accept the message. It may be full, or have lost its node.');
    }
    // RabbitMQ drops all that follows a message that it refuses, but does not say which one that was.
    const { refusal } = this;
    if (refusal && 'classId' in refusal && refusal.classId === BASIC_CLASS && this.last === attempt) {
      attempt.uncertain = false;
    }
    throw refusal ?? new Error('the connection was lost');
  }

  /** A channel that first meets a quorum queue just as its leader dies is refused for good, so a nack ends a lane. */
  private settle(nacked: boolean): void {
    if (nacked) this.retire();
    this.spoilt ||= nacked;
    if (--this.unconfirmed === 0 && this.spoilt && !this.closed) this.channel.close().catch(ignore);
  }
}

/** Publishes with confirms. A refusal closes its channel, so each exchange has a channel of its own. */
export class Publisher {
  private readonly lanes = new Map<string, Promise<Lane | undefined>>();

  constructor(private readonly session: Session) {}

  async send(exchange: string, parcel: Parcel): Promise<PublishResult> {
    const outcome = await this.session.run(async (attempt) => {
      try {
        const lane = await (this.lanes.get(exchange) ?? this.open(exchange));
        if (!lane) return 'no exchange';
        if (attempt.settled) throw new Error('it is too late to send');
        return await lane.send(parcel, attempt);
      } catch (error) {
        if (refusalCode(error) === NOT_FOUND && !attempt.uncertain) return 'no exchange';
        throw error;
      }
    });
    if (outcome !== 'unsure') return outcome;
    throw new BackendError(
      `A queue of the exchange "${exchange}" did not accept the message, and may be full. Any other queue that the exchange leads to has it.`,
      { uncertain: true },
    );
  }

  private open(exchange: string): Promise<Lane | undefined> {
    const forget = (): boolean => this.lanes.get(exchange) === lane && this.lanes.delete(exchange);
    const opening = async (): Promise<Lane | undefined> => {
      // Found out before anything is sent, so that every caller gets a definite answer.
      if (exchange && (await this.session.lacksExchange(exchange))) return void forget();
      return new Lane((await this.session.confirmChannel()).on('close', forget), exchange, forget);
    };
    const lane = opening();
    lane.catch(forget);
    this.lanes.set(exchange, lane);
    return lane;
  }
}
