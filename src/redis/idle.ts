import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { withTimeout } from '../common/time.js';

/** Far below any balancer's timeout, and above the pauses of a connection that is at work. */
export const IDLE_MS = 100;
/** One call may find several connections dead, one after another. Giving up on a live one costs only a new one. */
export const CHECK_MS = 500;
const LINGER_MS = 5000;

/** Whether the server begins to answer in time a command that was just issued. A long answer may take longer. */
export async function answers({ stream }: Redis, command: Promise<unknown>): Promise<boolean> {
  const before = stream.bytesRead;
  await withTimeout(CHECK_MS, Promise.allSettled([command]));
  // After a stall of this process, timers run before what has arrived is read.
  if (stream.bytesRead === before) await nextTurn();
  return stream.bytesRead > before;
}

/** Closes a connection in a while. If the server is only slow, the commands that are under way still get their answers. */
export function retire(client: Redis): void {
  client.stream.unref();
  setTimeout(() => client.disconnect(), LINGER_MS).unref();
}
