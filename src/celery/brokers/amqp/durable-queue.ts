import { ACCESS_REFUSED, ignore, refusalCode, type Session } from './session.js';

const UNUSED_QUEUE_MS = 8 * 24 * 3600 * 1000;
const PRECONDITION_FAILED = 406;

/** The arguments to declare a queue with, the best first. None limits its length, so no worker's publish fails. */
export type QueueTypes = Record<string, string | number>[];

export const CLASSIC: QueueTypes = [{ 'x-queue-type': 'classic' }];
/** RabbitMQ 4 limits deliveries unless told otherwise, and 3 refuses its -1 for no limit. */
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
    // Some versions of RabbitMQ tell only a user who may configure it. The message goes back as the channel closes.
    const first = await session.probe((channel) => channel.get(name));
    return first === undefined ? undefined : first ? first.fields.messageCount + 1 : 0;
  }
}

/** Gives the number of waiting messages. A queue that exists is taken as it is, which needs no right to configure. */
export async function ensureQueue(
  session: Session,
  name: string,
  [kind, ...others]: QueueTypes,
): Promise<number> {
  const length = await lengthOf(session, name);
  if (length !== undefined) return length;
  const channel = await session.channel();
  try {
    return (await channel.assertQueue(name, { durable: true, expires: UNUSED_QUEUE_MS, arguments: kind }))
      .messageCount;
  } catch (error) {
    // Quorum queues are turned off, or someone else has just declared it.
    if (refusalCode(error) === PRECONDITION_FAILED && others.length > 0)
      return await ensureQueue(session, name, others);
    throw error;
  } finally {
    channel.close().catch(ignore);
  }
}
