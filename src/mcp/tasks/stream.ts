import { repeatEvery, logAndIgnore } from '../../common/time.js';
import type { Job } from '../../jobs/job.js';
import type { ClientContext, Send } from '../client-context.js';
import { JobSubscriptions } from '../job-subscriptions.js';
import { isWorking } from './task.js';
import { statusNotification } from './v2025.js';

const DISCOVERY_INTERVAL_MS = 250;
const JOBS_PER_POLL = 100;
/** A client that reconnects may have older tasks. */
const JOBS_IN_FIRST_POLL = 1000;

/**
 * Task notifications for a 2025 client over HTTP. Its calls may reach other replicas than its event stream, so the
 * ledger is polled for new jobs with its session id. Each change of those jobs is then pushed.
 */
export function streamTasks({ jobs, caller, session, registry }: ClientContext, send: Send): () => void {
  if (!session || !registry.notifications || !registry.hasTasks) return () => {};
  const subscriptions = new JobSubscriptions(jobs);
  let known = new Set<string>();
  const notify = (job: Job): boolean => {
    void send({ jsonrpc: '2.0', ...statusNotification(job) });
    return isWorking(job);
  };

  async function discover(): Promise<void> {
    const tokens = await jobs.newest(caller.name, known.size > 0 ? JOBS_PER_POLL : JOBS_IN_FIRST_POLL);
    const found = await jobs.find(
      tokens.filter((token) => !known.has(token)),
      caller.name,
    );
    known = new Set(tokens);
    for (const job of found)
      if (job.session === session && notify(job)) subscriptions.add(job.token, job, notify);
  }

  const stop = repeatEvery(DISCOVERY_INTERVAL_MS, discover);
  discover().catch(logAndIgnore);
  return () => {
    stop();
    subscriptions.close();
  };
}
