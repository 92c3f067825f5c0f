import { isObject } from '../../common/json.js';
import type { RemoteControl } from '../brokers/broker.js';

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

/** Broadcasts `stats`. `complete`: the broker confirms that every listening worker replied. */
export async function listWorkers(control: RemoteControl) {
  const sentAt = Date.now();
  const { replies, listeners } = await control.broadcast('stats', {}, { timeoutMs: REPLY_TIMEOUT_MS });
  const workers = replies.map(([name, stats]) => {
    const { pid, uptime } = isObject(stats) ? stats : {};
    return { name, pid, startedAt: typeof uptime === 'number' ? sentAt - uptime * 1000 : 0 };
  });
  return { workers, complete: workers.length === listeners };
}
