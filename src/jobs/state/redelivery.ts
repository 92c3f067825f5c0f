// With `acks_late`, a worker can store a failure and still leave the message to be delivered again.
import type { Job } from '../job.js';
import type { TaskError } from '../status.js';
import { acceptsLateOutcome } from './phase.js';

/** Whether the job's message may be redelivered after this failure. An errback does not say what kind it was. */
export function isRedelivered(
  { redeliveredAfter }: Pick<Job, 'redeliveredAfter'>,
  error?: TaskError,
): boolean {
  if (!redeliveredAfter || error?.code !== 'task_failed') return false;
  if (error.type === undefined) return true;
  return redeliveredAfter.includes(error.type === 'TimeLimitExceeded' ? 'timeout' : 'failure');
}

/** The job is FAILED, and a worker may be running it again. */
export function mayRunAgain(
  job: Pick<Job, 'status' | 'error' | 'late' | 'lateUntil' | 'redeliveredAfter'>,
  now: number,
): boolean {
  return (
    job.status === 'FAILED' && !job.late && acceptsLateOutcome(job, now) && isRedelivered(job, job.error)
  );
}
