import { randomUUID } from 'node:crypto';
import { isObject, parseJson, type Json, type JsonObject } from '../common/json.js';
import { jsonMessage, type Message } from './message.js';

/** The names that Celery derives from `control_exchange`. */
export function mailbox(controlExchange = 'celery'): { commands: string; replies: string } {
  return { commands: `${controlExchange}.pidbox`, replies: `reply.${controlExchange}.pidbox` };
}

/** A command for all workers, to be answered on the exchange `replies` with the routing key `key`. */
export function controlMessage(method: string, args: JsonObject, replies: string, key: string): Message {
  const replyTo = { exchange: replies, routing_key: key };
  const body = { method, arguments: args, destination: null, ticket: randomUUID(), reply_to: replyTo };
  return jsonMessage(body, { clock: 1, expires: 0 });
}

/** One worker's answer: its name and what it said. */
export function readAnswer(body: Buffer): [string, Json] | undefined {
  try {
    const answer = parseJson(body.toString());
    return isObject(answer) ? Object.entries(answer)[0] : undefined;
  } catch {
    return undefined;
  }
}
