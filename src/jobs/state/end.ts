import { TaskNotFound } from '../../common/errors.js';
import { canonicalJson } from '../../common/json.js';
import { asSentence, joinSentences } from '../../common/text.js';
import { INTERVALS } from '../intervals.js';
import type { Job } from '../job.js';
import type { TaskState } from '../observation.js';
import { isFinal, type Outcome } from '../status.js';
import { isOutcomeUnknown } from './phase.js';
import { isRedelivered } from './redelivery.js';

type FinalState = Omit<TaskState, 'token'>;

/** The only transition that makes a status final. */
export function endJob(job: Job, state: FinalState, now: number): Job {
  const { status, message, error, result, resultless, resultSize } = state;
  // The worker's clock is trusted only between the job's last change and now.
  const endedAt = Math.min(now, Math.max(job.updatedAt, state.endedAt ?? now));
  const lateWindowMs = job.tracked === false ? undefined : lateWindowOf(state);
  const ending: Partial<Job> = {
    status,
    message,
    error,
    result,
    resultless,
    resultSize,
    progress: undefined,
    metadata: undefined,
    trail: undefined,
    foretold: undefined,
    started: startedOn(job, state.worker),
    approval: job.approval && { ...job.approval, request: undefined },
    cancel: job.cancel && {
      ...job.cancel,
      message: undefined,
      outcome: status === 'CANCELLED' ? 'stopped' : 'too_late',
    },
    lateUntil: lateWindowMs && now + lateWindowMs,
    endedAt,
    updatedAt: now,
    expiresAt: endedAt + job.keepMs,
  };
  // On Node 20, a spread that is followed by this many new fields takes fifteen times as long.
  return Object.assign({}, job, ending);
}

function lateWindowOf({ status, firm, result }: FinalState): number | undefined {
  if (status !== 'COMPLETED') return INTERVALS.outcome.lateWindow;
  return firm === false && result !== undefined ? INTERVALS.outcome.lateWindowAfterSuccess : undefined;
}

/** The job's `started`, filled in with a worker or a time that was not known before. */
export function startedOn({ started }: Job, worker: string | undefined, at?: number): Job['started'] {
  if (started?.worker !== undefined || (worker ?? at) === undefined) return started;
  return { at: started?.at ?? at, worker };
}

/** Fails a job that stayed missing. Its last progress is kept, as the best clue to how far it got. */
export function endAsUnknown(job: Job, explanation: string, now: number): Job {
  const { progress, metadata, trail } = job;
  const lastMessage = joinSentences(job.error?.message, job.message);
  const message = lastMessage && `Before it went missing, its message was: "${asSentence(lastMessage)}"`;
  return {
    ...endJob(
      job,
      { status: 'FAILED', error: { code: 'outcome_unknown', message: explanation }, message },
      now,
    ),
    progress,
    metadata,
    trail: trail && { sign: trail.sign, signAt: trail.signAt },
    wasRunning: job.status === 'RUNNING' || undefined,
  };
}

/** Applies a state that was read after the status became final. Only `late` and `aliveAt` can report it. */
export function applyLateState(job: Job, state: TaskState, now: number): Job {
  const { status, result, error, resultless, resultSize } = state;
  if (status === 'RUNNING') return recordStillRunning(job, state, now);
  if (!isFinal(status) || job.late?.status === 'COMPLETED' || job.late?.status === status) return job;
  // The reply already warns of redelivery, so another failure that will itself be redelivered adds nothing.
  if (isRedelivered(job, job.error) && isRedelivered(job, error)) return job;
  // Without an exception's type, a fuller report of the first run would look like the outcome of a second.
  const ranAgain = job.error?.type !== undefined && isRedelivered(job, job.error);
  // A REVOKED that overwrites an outcome does not undo what the job did.
  const overturns =
    isOutcomeUnknown(job) || job.aliveAt || ranAgain || (status !== 'CANCELLED' && differ(job, state));
  if (!overturns || (job.late && status === 'CANCELLED')) return job;
  return {
    ...job,
    late: { status, result, error },
    resultless,
    resultSize,
    lateUntil: status === 'COMPLETED' ? undefined : job.lateUntil,
    updatedAt: now,
    expiresAt: Math.max(job.expiresAt, now + job.keepMs),
  };
}

function differ(a: Outcome, b: Outcome): boolean {
  if (a.status !== b.status) return true;
  return (
    a.result !== undefined && b.result !== undefined && canonicalJson(a.result) !== canonicalJson(b.result)
  );
}

function recordStillRunning(job: Job, { progress, metadata }: TaskState, now: number): Job {
  // The state from before the job went missing stays in the backend, and does not show that the task is alive.
  const unchanged =
    job.wasRunning &&
    progress === job.progress &&
    canonicalJson(metadata ?? null) === canonicalJson(job.metadata ?? null);
  if (job.late || job.status === 'COMPLETED' || unchanged) return job;
  return {
    ...job,
    progress,
    metadata,
    wasRunning: true,
    aliveAt: now,
    lateUntil: now + INTERVALS.outcome.lateWindow,
    expiresAt: Math.max(job.expiresAt, now + job.keepMs),
  };
}

/** For the calls that wait on a job whose entry has disappeared from the ledger. Never stored. */
export function asEvicted(job: Job): Job {
  return { ...job, error: { code: 'not_found', message: new TaskNotFound(job.token).message } };
}
