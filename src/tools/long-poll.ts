import { RateLimited } from '../common/errors.js';
import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { isOpen } from '../jobs/state/phase.js';
import { maxWaitOf } from './replies/render.js';
import type { CallContext } from './strategy.js';

/** Counts one held call against the caller, and returns the way to end it. @throws RateLimited past the limit. */
export function acquireWaitSlot({ holds, caller }: Pick<CallContext, 'holds' | 'caller'>): () => void {
  const release = holds.take(caller.name);
  if (release) return release;
  throw new RateLimited(
    `You have ${holds.limit} calls waiting, which is the limit. Wait for several jobs in one call.`,
    1,
  );
}

/** A longer wait than the client can bear is cut short, not refused: the model only has to call again. */
export function allowedWaitSeconds(wanted: unknown, context: CallContext): number {
  const spent = context.call ? (Date.now() - context.call.arrivedAt) / 1000 : 0;
  return Math.min(Number(wanted ?? 0), maxWaitOf(context) - spent);
}

/** Holds a call until the job ends or the time is up. A client that gives up leaves the job running. */
export async function longPoll(job: Job, wanted: unknown, context: CallContext): Promise<Job> {
  const seconds = allowedWaitSeconds(wanted, context);
  const { jobs, progress } = context;
  const signal = context.call ?? context.signal;
  if (seconds <= 0 || !isOpen(job)) return withExplanation(job, context);
  const release = acquireWaitSlot(context);
  progress?.(job);
  const unfollow = progress && jobs.follow(job, progress);
  const latest = await jobs.wait(job, seconds, signal);
  unfollow?.();
  release();
  return signal.aborted ? latest : withExplanation(latest, context);
}

/** The job with why it is quiet, where that can be learnt quickly. */
export async function withExplanation(job: Job, { jobs }: Pick<CallContext, 'jobs'>): Promise<Job> {
  return isFinal(job.status) ? job : ((await jobs.explain([job]))[0] ?? job);
}
