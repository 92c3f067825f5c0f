import type { Message } from '../../messages/message.js';
import type { TransportOptions } from '../../settings.js';
import { unwrap, wrap } from '../envelope.js';

/** The routing key is always the queue's name, since a worker chooses the credentials for its acknowledgement by it. */
export function encodeBody(message: Message, queue: string, options: TransportOptions): string {
  // Escapes all but ASCII, as Python's JSON does. SQS refuses some other characters.
  const text = wrap(message, '', queue).replace(
    /[\u007f-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return options.sqs_base64_encoding === false ? text : Buffer.from(text).toString('base64');
}

export function decodeBody(body = ''): ReturnType<typeof unwrap> {
  return unwrap(body.startsWith('{') ? body : Buffer.from(body, 'base64').toString());
}
