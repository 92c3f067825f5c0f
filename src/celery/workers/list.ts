import { isObject } from '../../common/json.js';
import type { BroadcastOptions, RemoteControl } from '../brokers/broker.js';

/** How long locating and cancelling wait for the workers' replies to a command. */
export const REPLY_TIMEOUT_MS = 500;
/** A worker rounds its uptime to seconds, and its reply takes a while to arrive. */
const START_TIME_TOLERANCE_MS = 2500;

/** One worker process. A worker keeps its name across a restart, and in a container its pid too. */
export interface WorkerInstance {
  name: string;
  pid: unknown;
  startedAt: number;
}

export function isSameInstance(known: WorkerInstance, other: WorkerInstance): boolean {
  return (
    known.name === other.name &&
    known.pid === other.pid &&
    other.startedAt - known.startedAt < START_TIME_TOLERANCE_MS
  );
}

/** Options that send a command to one worker, and end the wait at its reply. */
export function askOne(worker: string): BroadcastOptions {
  return { timeoutMs: REPLY_TIMEOUT_MS, destination: [worker], until: ({ replies }) => replies.length > 0 };
}

/** Broadcasts `stats`. `complete`: the broker confirms that every listening worker replied. */
export async function listWorkers(control: RemoteControl, only?: string) {
  const sentAt = Date.now();
  const options = only === undefined ? { timeoutMs: REPLY_TIMEOUT_MS } : askOne(only);
  const { replies, listeners } = await control.broadcast('stats', {}, options);
  const workers = replies.map(([name, stats]) => {
    const { pid, uptime, pool } = isObject(stats) ? stats : {};
    // Only the prefork pool reports `timeouts`. Celery 5.2 does not name the pool.
    const isPrefork = isObject(pool) && 'timeouts' in pool;
    return { name, pid, startedAt: typeof uptime === 'number' ? sentAt - uptime * 1000 : 0, isPrefork };
  });
  return { workers, complete: workers.length === listeners };
}
