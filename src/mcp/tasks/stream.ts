import { repeatEvery, logAndIgnore } from '../../common/time.js';
import type { Job } from '../../jobs/job.js';
import type { Access } from '../../tools/service.js';
import { JobSubscriptions } from '../job-subscriptions.js';
import type { Send } from '../transport/endpoint.js';
import { isWorking } from './task.js';
import { statusNotification } from './v2025.js';

const DISCOVER_MS = 250;
const NEWEST = 100;
/** A client that comes back may have tasks from long ago. */
const NEWEST_AT_FIRST = 1000;

/**
 * Push for a 2025 client over HTTP, whose stream and whose calls may each reach another replica. Its tasks
 * are found in the ledger by its session label, and from then on each change is pushed as it happens.
 */
export function streamTasks({ jobs, caller, session, registry }: Access, send: Send): () => void {
  if (!session || !registry.notifications || !registry.hasTasks) return () => {};
  const follows = new JobSubscriptions(jobs);
  let known = new Set<string>();
  const tell = (job: Job): boolean => {
    void send({ jsonrpc: '2.0', ...statusNotification(job) });
    return isWorking(job);
  };

  async function discover(): Promise<void> {
    const tokens = await jobs.newest(caller.name, known.size > 0 ? NEWEST : NEWEST_AT_FIRST);
    const found = await jobs.find(
      tokens.filter((token) => !known.has(token)),
      caller.name,
    );
    known = new Set(tokens);
    for (const job of found) if (job.session === session && tell(job)) follows.add(job.token, job, tell);
  }

  const stop = repeatEvery(DISCOVER_MS, discover);
  discover().catch(logAndIgnore);
  return () => {
    stop();
    follows.close();
  };
}
