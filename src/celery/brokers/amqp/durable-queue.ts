import { ACCESS_REFUSED, refusalCode, type Session } from './session.js';

const UNUSED_QUEUE_TTL_MS = 8 * 24 * 3600 * 1000;
const PRECONDITION_FAILED = 406;

/**
 * The arguments to declare a queue with, in order of preference. None sets a length limit, which could fail a
 * worker's publish.
 */
export type QueueTypes = Record<string, string | number>[];

export const CLASSIC: QueueTypes = [{ 'x-queue-type': 'classic' }];
/** RabbitMQ 4 has a delivery limit by default, and RabbitMQ 3 refuses the -1 that turns it off. */
export const REPLICATED: QueueTypes = [
  { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 },
  ...CLASSIC,
];

/** Undefined if the queue does not exist. */
async function lengthOf(session: Session, name: string): Promise<number | undefined> {
  try {
    return (await session.probe((channel) => channel.checkQueue(name)))?.messageCount;
  } catch (error) {
    if (refusalCode(error) !== ACCESS_REFUSED) throw error;
    // Some RabbitMQ versions need configure permission for a passive declare. The fetched message is requeued when
    // the channel closes.
    const first = await session.probe((channel) => channel.get(name));
    if (first === undefined) return undefined;
    return first ? first.fields.messageCount + 1 : 0;
  }
}

/** Returns the queue's length. An existing queue is used as it is, which needs no configure permission. */
export async function ensureDurableQueue(session: Session, name: string, types: QueueTypes): Promise<number> {
  const length = await lengthOf(session, name);
  if (length !== undefined) return length;
  const [type, ...fallbacks] = types;
  const options = { durable: true, expires: UNUSED_QUEUE_TTL_MS, arguments: type };
  try {
    return (await session.withTemporaryChannel((channel) => channel.assertQueue(name, options))).messageCount;
  } catch (error) {
    // Quorum queues are disabled, or another client has just declared the queue.
    if (refusalCode(error) === PRECONDITION_FAILED && fallbacks.length > 0)
      return ensureDurableQueue(session, name, fallbacks);
    throw error;
  }
}
