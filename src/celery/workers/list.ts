import { isObject } from '../../common/json.js';
import type { Broker } from '../brokers/broker.js';

export const REPLY_TIMEOUT_MS = 500;
/** A worker rounds its uptime to seconds, and its answer takes a while. */
const BLUR_MS = 2500;

/** One run of a worker. Its name outlives a restart, and in a container so does its pid. */
export interface WorkerInstance {
  name: string;
  pid: unknown;
  startedAt: number;
}

export function isSameInstance(known: WorkerInstance, other: WorkerInstance): boolean {
  return known.name === other.name && known.pid === other.pid && other.startedAt - known.startedAt < BLUR_MS;
}

/** The workers that answer now, and whether they are known to be all that listen. */
export async function listWorkers(broker: Broker): Promise<{ runs: WorkerInstance[]; everyone: boolean }> {
  const askedAt = Date.now();
  const { replies, listeners } = await broker.ask('stats', {}, { timeoutMs: REPLY_TIMEOUT_MS });
  const runs = replies.map(([name, stats]) => {
    const { pid, uptime } = isObject(stats) ? stats : {};
    return { name, pid, startedAt: typeof uptime === 'number' ? askedAt - uptime * 1000 : 0 };
  });
  return { runs, everyone: runs.length === listeners };
}
