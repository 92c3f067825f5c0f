import { randomUUID } from 'node:crypto';
import { tryOrUndefined } from '../../common/errors.js';
import { isObject, type JsonObject } from '../../common/json.js';
import { unicodeEscape } from '../../common/visible.js';
import type { Message } from '../messages/message.js';
import type { TransportOptions } from '../settings.js';

/** kombu's JSON envelope for a message on Redis or SQS. A worker crashes without `delivery_tag` or `delivery_info`. */
export function wrap(message: Message, exchange: string, routingKey: string): string {
  return JSON.stringify({
    body: message.body.toString('base64'),
    'content-encoding': message.contentEncoding,
    'content-type': message.contentType,
    headers: message.headers,
    properties: {
      correlation_id: message.correlationId,
      reply_to: message.replyTo,
      delivery_mode: 2,
      delivery_info: { exchange, routing_key: routingKey },
      priority: message.priority ?? 0,
      body_encoding: 'base64',
      // On Redis, an unacknowledged message is stored under this tag, so a job's token finds it there.
      delivery_tag: message.correlationId ?? randomUUID(),
    },
  });
}

type Unwrapped = Pick<Message, 'body' | 'headers' | 'correlationId'> & { deliveryTag: unknown };

/** Undefined if the text is not an envelope. */
export function unwrap(text: string): Unwrapped | undefined {
  const envelope = tryOrUndefined((): unknown => JSON.parse(text));
  if (!isObject(envelope) || typeof envelope.body !== 'string' || !isObject(envelope.headers))
    return undefined;
  const properties = isObject(envelope.properties) ? envelope.properties : {};
  return {
    body: Buffer.from(envelope.body, 'base64'),
    headers: envelope.headers as JsonObject,
    correlationId: typeof properties.correlation_id === 'string' ? properties.correlation_id : undefined,
    deliveryTag: properties.delivery_tag,
  };
}

/** The routing key is always the queue's name, since a worker chooses the credentials for its acknowledgement by it. */
export function wrapForSqs(message: Message, queue: string, options: TransportOptions): string {
  // Escapes all but ASCII, as Python's JSON does. SQS refuses some other characters.
  const text = wrap(message, '', queue).replace(/[\u007f-\uffff]/g, unicodeEscape);
  return options.sqs_base64_encoding === false ? text : Buffer.from(text).toString('base64');
}

export function unwrapFromSqs(body = ''): ReturnType<typeof unwrap> {
  return unwrap(body.startsWith('{') ? body : Buffer.from(body, 'base64').toString());
}
