import { RateLimited } from '../common/errors.js';
import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { isOpen } from '../jobs/state/phase.js';
import { maxWaitOf } from './replies/render.js';
import type { CallContext } from './strategy.js';

/** Counts one waiting call against the caller, and returns a function that releases it. @throws RateLimited past the limit. */
export function acquireWaitSlot({ holds, caller }: Pick<CallContext, 'holds' | 'caller'>): () => void {
  const release = holds.take(caller.name);
  if (release) return release;
  throw new RateLimited(
    `Wait for several jobs in one call. You have ${holds.limit} calls waiting, which is the limit.`,
    1,
  );
}

/** A wait past `max_wait` or the client's timeout is shortened, not rejected: the model can call again. */
export function allowedWaitSeconds(requested: unknown, context: CallContext): number {
  const elapsed = context.call ? (Date.now() - context.call.arrivedAt) / 1000 : 0;
  return Math.min(Number(requested ?? 0), maxWaitOf(context) - elapsed);
}

/** Waits until the job ends or the time is up. If the client abandons the call, the job keeps running. */
export async function longPoll(job: Job, requested: unknown, context: CallContext): Promise<Job> {
  const seconds = allowedWaitSeconds(requested, context);
  const { jobs, progress } = context;
  const signal = context.call ?? context.signal;
  if (seconds <= 0 || !isOpen(job)) return withExplanation(job, context);
  const release = acquireWaitSlot(context);
  progress?.(job);
  const unsubscribe = progress && jobs.follow(job, progress);
  const latest = await jobs.wait(job, seconds, signal);
  unsubscribe?.();
  release();
  return signal.aborted ? latest : withExplanation(latest, context);
}

/** Adds why an unfinished job reports nothing, such as a queue with no consumer, if that can be found quickly. */
export async function withExplanation(job: Job, { jobs }: Pick<CallContext, 'jobs'>): Promise<Job> {
  return isFinal(job.status) ? job : ((await jobs.explain([job]))[0] ?? job);
}
