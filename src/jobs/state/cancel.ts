import type { CancelReport } from '../backend.js';
import { INTERVALS } from '../intervals.js';
import type { Job } from '../job.js';
import { isFinal, type Cancellation } from '../status.js';
import { endStaleRequest } from './approval.js';
import { applyLateState, endJob } from './end.js';
import { isOutcomeUnknown, phaseOf } from './phase.js';

/** Records the request. A job that awaits approval ends at once, and a job that has ended is left alone. */
export function requestCancel(job: Job, binding: boolean, now: number): Job {
  const phase = phaseOf(job);
  const request = { at: now, outcome: 'requested' } as const;
  // Only an operator can cancel a job with the mode `none`, and its tool does not say that a signal is safe.
  const cancelMode = job.cancelMode === 'none' ? 'revoke' : job.cancelMode;
  if (phase === 'unresolved' && !job.cancel)
    return {
      ...job,
      cancel: request,
      cancelMode,
      lateUntil: now + INTERVALS.outcome.lateWindow,
      updatedAt: now,
    };
  if (isFinal(job.status)) return job;
  let { cancel } = job;
  if (!cancel) cancel = { ...request, first: job.revoked ? undefined : true };
  if (binding && !cancel.binding) cancel = { ...cancel, binding };
  return endStaleRequest(cancel === job.cancel ? job : { ...job, cancel, cancelMode, updatedAt: now }, now);
}

/** Records whether an `AbortableTask` may have been asked to abort. */
export function recordAbort(job: Job, aborted: boolean): Job {
  const { cancel, status } = job;
  if (!cancel || status === 'COMPLETED' || status === 'CANCELLED' || aborted === !!cancel.aborted) return job;
  return { ...job, cancel: { ...cancel, aborted: aborted || undefined } };
}

/** A provisional outcome takes precedence over the report: the job ran to its end. */
export function applyCancelReport(job: Job, { outcome, message, memo }: CancelReport, now: number): Job {
  if (!job.cancel || phaseOf(job) === 'ended') return job;
  const isRepeat = memo === job.cancel.memo && (message ?? job.cancel.message) === job.cancel.message;
  if (isFinal(job.status) && outcome !== 'requested' && isOutcomeUnknown(job))
    return applyLateState(job, { token: job.token, status: 'CANCELLED' }, now);
  if (outcome === 'requested' || job.foretold || isFinal(job.status))
    return isRepeat ? job : { ...job, cancel: { ...job.cancel, message, memo } };
  const ended = endJob(job, { status: 'CANCELLED' }, now);
  const lateUntil = outcome === 'removed' ? undefined : ended.lateUntil;
  return { ...ended, lateUntil, cancel: { ...job.cancel, outcome, message } };
}

/** Keeps each step's `CancelReport.memo` for the next attempt. */
export function recordStepMemos(job: Job, memos: Record<number, string>): Job {
  if (!job.flow || JSON.stringify(memos) === JSON.stringify(job.flow.memos)) return job;
  return { ...job, flow: { ...job.flow, memos } };
}

/** A job that went missing was neither stopped nor seen to end, so its cancel has no outcome to report. */
export function cancellationOf(job: Pick<Job, 'error' | 'cancel'>): Cancellation | undefined {
  return isOutcomeUnknown(job) ? undefined : job.cancel?.outcome;
}
