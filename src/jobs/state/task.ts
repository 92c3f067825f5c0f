import { stringifyJson } from '../../common/json.js';
import { joinSentences } from '../../common/text.js';
import type { Job, Liveness } from '../job.js';
import type { LocateResult, Observation, TaskState } from '../observation.js';
import { isFinal } from '../status.js';
import { applyLateState, endJob, startedOn } from './end.js';
import { livenessOf, nextLocateAt, recordFound, recordMissing } from './liveness.js';
import { describeAborted, DISCARDED_BY_WORKER } from './messages.js';

/** Applies what was observed of a single task, or of a workflow that has been folded into one. */
export function applyTaskObservation(job: Job, observation: Observation, now: number): Job {
  const { search } = observation;
  const state = interpretState(job, observation);
  if (isFinal(job.status)) return state ? applyLateState(job, state, now) : job;
  const next = state ? applyState(job, state, now) : job;
  // A search comes with a read of every source, so only a search shows that no fuller report has arrived.
  if (next.foretold) return search && now >= nextLocateAt(next) ? endJob(next, next.foretold, now) : next;
  if (!search || isFinal(next.status)) return next;
  if (search.place) return recordFound(next, search.place, now);
  const reportedNews = next.trail !== job.trail;
  return reportedNews || next.tracked === false ? next : recordMissing(next, search, now);
}

/** Two stored states mean CANCELLED only in the light of the job's own cancel. */
function interpretState(job: Job, { stored, search }: Observation): TaskState | undefined {
  const { token } = job;
  if (stored?.revoked === 'unclear' && wasDiscarded(job, search))
    return { token, status: 'CANCELLED', message: DISCARDED_BY_WORKER };
  // A task that obeys an abort just returns. Reported as COMPLETED, an agent would rely on work that was never done.
  if (stored?.status === 'COMPLETED' && job.cancel?.aborted) {
    const { endedAt, early, result } = stored;
    return { token, status: 'CANCELLED', endedAt, early, message: describeAborted(result) };
  }
  if (stored?.fix && stored.error && !job.flow && !job.follows)
    return {
      ...stored,
      error: { ...stored.error, message: joinSentences(stored.error.message, stored.fix)! },
    };
  return stored;
}

/**
 * Whether an `unclear` REVOKED record means that a worker discarded the task. The bridge's own cancel causes such a
 * record only when it terminates a running task. Any other record that follows the cancel comes from a worker that
 * discarded the task. So does a record whose task has left a worker that is still up.
 */
function wasDiscarded(job: Job, search: LocateResult | undefined): boolean {
  if (search?.place) return false;
  const leftLiveWorker = search?.holder === 'answers';
  const followsCancel = job.cancel?.first === true;
  if (job.status !== 'RUNNING' && livenessOf(job).sign !== 'running') return leftLiveWorker || followsCancel;
  return leftLiveWorker && followsCancel && job.cancelMode !== 'terminate';
}

function applyState(job: Job, state: TaskState, now: number): Job {
  if (state.early) return recordProvisional(job, state, now);
  if (isFinal(state.status)) return endJob(job, state, now);
  // PENDING means that nothing is stored. It undoes no earlier state, and does not show that the task is alive.
  const reported = state.status !== 'PENDING';
  const { status, progress, metadata, retryMs } = reported ? state : job;
  const { message, error, revoked, worker } = state;
  const next = { ...job, status, progress, metadata, retryMs, message, error, revoked };
  if (looksTheSame(job, next)) return job;
  return {
    ...next,
    started: status === 'RUNNING' ? startedOn(job, worker, now) : job.started,
    trail: reported ? livenessAfter(job, state, now) : job.trail,
    updatedAt: now,
  };
}

function recordProvisional(job: Job, state: TaskState, now: number): Job {
  const known = state.status === job.foretold?.status && (state.rank ?? 0) >= (job.foretold.rank ?? 0);
  return known ? job : { ...job, foretold: { ...state, endedAt: now } };
}

function livenessAfter({ trail }: Job, { status, worker }: TaskState, now: number): Liveness {
  if (status !== 'RUNNING') return { sign: 'reported', signAt: now };
  const sameWorker =
    trail?.sign === 'running' && (worker ?? trail.worker) === trail.worker ? trail : undefined;
  return {
    sign: 'running',
    signAt: now,
    worker: worker ?? sameWorker?.worker,
    enforcesTimeLimit: sameWorker?.enforcesTimeLimit,
  };
}

/** Whether two revisions of a job are the same to an agent. */
export function looksTheSame(a: Job, b: Job): boolean {
  return (
    a.status === b.status &&
    a.progress === b.progress &&
    a.message === b.message &&
    a.approval?.state === b.approval?.state &&
    (!a.approval || a.sending === b.sending) &&
    a.retryMs === b.retryMs &&
    a.error?.message === b.error?.message &&
    a.cancel?.outcome === b.cancel?.outcome &&
    a.cancel?.binding === b.cancel?.binding &&
    (a.metadata === b.metadata || stringifyJson(a.metadata ?? null) === stringifyJson(b.metadata ?? null))
  );
}
