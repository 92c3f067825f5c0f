import type { Message } from '../../messages/message.js';
import type { TransportOptions } from '../../settings.js';
import { unwrap, wrap } from '../envelope.js';

/** A worker picks the credentials for its acknowledgement by the routing key, so that is always the queue's name. */
export function encodeBody(message: Message, queue: string, options: TransportOptions): string {
  // SQS refuses some characters, and Python's JSON has none but ASCII.
  const text = wrap(message, '', queue).replace(
    /[\u007f-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return options.sqs_base64_encoding === false ? text : Buffer.from(text).toString('base64');
}

export function decodeBody(body = ''): ReturnType<typeof unwrap> {
  return unwrap(body.startsWith('{') ? body : Buffer.from(body, 'base64').toString());
}
