import { randomUUID } from 'node:crypto';
import { tryOrUndefined } from '../../common/errors.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import type { Recipients } from '../brokers/broker.js';
import type { CelerySettings } from '../settings.js';
import type { Message } from './message.js';
import { isPickle } from './pickle/index.js';
import { decodeMapping, taskSerializer } from './serializers.js';

/** The exchanges that Celery derives from `control_exchange`. */
export function mailbox(settings: CelerySettings): { commands: string; replies: string } {
  const { control_exchange: name = 'celery' } = settings;
  return { commands: `${name}.pidbox`, replies: `reply.${name}.pidbox` };
}

export function eventExchange({ event_exchange: name }: CelerySettings): string {
  return typeof name === 'string' ? name : 'celeryev';
}

interface ControlOptions extends Recipients {
  /** Workers reply through the reply exchange with this routing key. With neither this nor `replyQueue`, they do not reply. */
  replyKey?: string;
  /** Workers reply straight to this queue, through the default exchange. */
  replyQueue?: string;
  /** Workers copy it into a header of their reply. */
  ticket?: string;
}

export function controlMessage(
  method: string,
  args: JsonObject,
  settings: CelerySettings,
  { replyKey, replyQueue, ticket = randomUUID(), destination, except }: ControlOptions,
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

/** The queues in one worker's reply to `active_queues`. */
export const activeQueuesIn = (reply: Json): JsonObject[] =>
  [reply].flat().filter((it): it is JsonObject => isObject(it));

/** A signed pickle follows its signature, which is at most a SHA-512 in hex and a separator. */
const MAX_SIGNATURE_BYTES = 129;

function decodeReply(bytes: Buffer): [string, Json] | undefined {
  const reply = tryOrUndefined(() => decodeMapping(bytes));
  return isObject(reply) ? Object.entries(reply)[0] : undefined;
}

/** A worker's name and its reply. A worker replies in its own `task_serializer`, whatever the bridge's is. */
export function parseReply(body: Buffer): [string, Json] | undefined {
  let reply = decodeReply(body);
  for (let at = 1; !reply && at <= MAX_SIGNATURE_BYTES; at++)
    if (isPickle(body.subarray(at))) reply = decodeReply(body.subarray(at));
  return reply;
}
