import { randomUUID } from 'node:crypto';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import type { Recipients } from '../brokers/broker.js';
import type { CelerySettings } from '../settings.js';
import type { Message } from './message.js';
import { isPickle } from './pickle/index.js';
import { decodeMapping, taskSerializer } from './serializers.js';

/** The exchanges that Celery derives from `control_exchange`. */
export function mailbox({ control_exchange: name = 'celery' }: CelerySettings): {
  commands: string;
  replies: string;
} {
  return { commands: `${name}.pidbox`, replies: `reply.${name}.pidbox` };
}

export function eventExchange({ event_exchange: name }: CelerySettings): string {
  return typeof name === 'string' ? name : 'celeryev';
}

/** A command for workers. They answer under the `replyKey`, or straight to the `replyQueue`, with this `ticket` header. */
export function controlMessage(
  method: string,
  args: JsonObject,
  settings: CelerySettings,
  {
    replyKey,
    replyQueue,
    ticket = randomUUID(),
    destination,
    except,
  }: Recipients & { replyKey?: string; replyQueue?: string; ticket?: string },
): Message {
  const body: JsonObject = { method, arguments: args, destination: destination ?? null };
  if (except?.length) {
    const names = except.map((name) => name.replace(/[.*+?^${}()|[\]\\]/g, '\\$&'));
    Object.assign(body, { matcher: 'pcre', pattern: `(?!(?:${names.join('|')})$)` });
  }
  const [exchange, key] = replyQueue ? ['', replyQueue] : [mailbox(settings).replies, replyKey];
  if (key) Object.assign(body, { ticket, reply_to: { exchange, routing_key: key } });
  return { ...taskSerializer(settings).encode(body), headers: { clock: 1, expires: 0 } };
}

/** A signed pickle follows its signature, which is at most a SHA-512 in hex and a separator. */
const MAX_SIGNATURE_BYTES = 129;

function answerIn(bytes: Buffer): [string, Json] | undefined {
  try {
    const answer = decodeMapping(bytes);
    return isObject(answer) ? Object.entries(answer)[0] : undefined;
  } catch {
    return undefined;
  }
}

/** One worker's answer: its name and what it said. It comes in the worker's `task_serializer`, whatever ours is. */
export function parseReply(body: Buffer): [string, Json] | undefined {
  let answer = answerIn(body);
  for (let at = 1; !answer && at <= MAX_SIGNATURE_BYTES; at++)
    if (isPickle(body.subarray(at))) answer = answerIn(body.subarray(at));
  return answer;
}
