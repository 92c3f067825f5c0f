import { TaskNotFound } from '../common/errors.js';
import { stringifyJson } from '../common/json.js';
import { isOutcomeUnknown, phaseOf } from './state/phase.js';
import type { Approval } from './state/approval.js';
import type { CancelReport, DispatchPlan, TaskCall } from './backend.js';
import type { TaskState, Liveness } from './observation.js';
import { isFinal, type Cancellation, type Outcome, type TaskInfo } from './status.js';
import { isTracked } from './tool.js';
import { idPrints } from './workflow.js';

const DAY_MS = 86_400_000;
const UNFINISHED_LIFE_MS = 7 * DAY_MS;
/** How long a worker's success is read again, where it can be written over. Any other end is, for a day. */
const FIRM_AFTER_MS = 60_000;

/** A ledger entry. Its shape is a stored format; times are milliseconds since the epoch. */
export interface Job extends Readonly<TaskInfo>, Readonly<DispatchPlan> {
  /** Counts the writes, so that of two concurrent ones only one succeeds. */
  readonly revision: number;
  readonly tool: string;
  readonly owner: string;
  readonly createdAt: number;
  readonly updatedAt: number;
  readonly expiresAt: number;
  /** How long the job is kept after its end. */
  readonly keepMs: number;
  /** The result is copied whatever its size, since the tool promises it for that long. */
  readonly copyResult?: true;
  /** The job goes on as the tasks that its task starts and returns. */
  readonly follows?: true;
  /** With `follows`: the `idPrints` of the arguments. */
  readonly givenIds?: string[];
  /** The job has failed at one step, and others may go on. */
  readonly stragglers?: true;
  /** The result is to be shown as it is, and not inside a reply. */
  readonly asContent?: true;
  /** How the tool lets a job be cancelled: not at all, only before it starts, or also while it runs, by a signal or by asking. */
  readonly cancelMode: 'none' | 'revoke' | 'terminate' | 'abort';
  readonly cancel?: {
    readonly at: number;
    readonly outcome: Cancellation;
    /** An MCP task was declared cancelled, and must stay so whatever the job goes on to do. */
    readonly binding?: true;
    /** Nobody had revoked the job before. */
    readonly first?: true;
    /** The task may have been asked to abort. */
    readonly aborted?: true;
    readonly message?: string;
    readonly memo?: string;
  };
  /** The task stores no result, so PENDING is the last that will be known. */
  readonly tracked?: false;
  /** No worker starts the job before this. */
  readonly startsAt?: number;
  /** The start of the arguments' JSON, by which an agent can tell its jobs apart. */
  readonly summary?: string;
  /** The label of the 2025 HTTP session that is to be told of the job's changes. */
  readonly session?: string;
  /** It was started with no limit on unfinished jobs, and so holds no place under one. */
  readonly uncapped?: true;
  /** The broker has not confirmed the job. Kept where nothing else would tell: for repeated and untracked calls. */
  readonly sending?: true;
  readonly approval?: Approval;
  /** When and where the job was first seen to run, as far as that is known. */
  readonly started?: { readonly at?: number; readonly worker?: string };
  readonly lostAfterMs?: number;
  readonly timeLimitMs?: number;
  readonly retryMs?: TaskState['retryMs'];
  readonly revoked?: TaskState['revoked'];
  readonly trail?: Liveness;
  /** An end that was reported `early`. It holds unless a fuller report comes first. */
  readonly foretold?: TaskState & { readonly endedAt: number };
  readonly resultless?: TaskState['resultless'];
  /** A worker can still overturn the final status, and until then the bridge looks for that. */
  readonly lateUntil?: number;
  /** When the task last reported that it was running, after a final status was stored. */
  readonly aliveAt?: number;
  /** After the end: the last state that was read is RUNNING, with this progress and metadata. */
  readonly wasRunning?: true;
  /** An outcome that arrived after a different final status was stored. */
  readonly late?: Outcome;
}

export const lateUntil = (now: number): number => now + DAY_MS;

export type Origin = Pick<Job, 'owner' | 'summary' | 'session'> & { limits?: { maxUnfinishedJobs?: number } };

const toMs = (seconds: number | undefined): number | undefined => seconds && Math.ceil(seconds * 1000);

/** How long the entry of a job that has just been sent is kept. */
export function lifeMs({
  tracked,
  lostAfterMs = 0,
  keepMs,
}: Pick<Job, 'tracked' | 'lostAfterMs' | 'keepMs'>): number {
  return (tracked === false ? 0 : UNFINISHED_LIFE_MS + lostAfterMs) + keepMs;
}

/** The job with a sign that it runs, or has run, on `worker`. */
export function startedOn({ started }: Job, worker: string | undefined, at?: number): Job['started'] {
  if (started?.worker !== undefined || (worker ?? at) === undefined) return started;
  return { at: started?.at ?? at, worker };
}

// Written out in full: V8 takes microseconds for each property that is added after a spread.
export function newJob(
  call: TaskCall,
  plan: DispatchPlan,
  origin: Origin,
  defaultTtl: number,
  now: number,
): Job {
  const { name, resultTtl, countdown, deduplicate = 0, cancel = true, terminate = true } = call.tool;
  const tracked = isTracked(call.tool) ? undefined : false;
  // A job that expired inside its window would let the same call run again.
  const keepMs = Math.ceil(Math.max(resultTtl ?? defaultTtl, deduplicate) * 1000);
  const startsAt = countdown ? now + Math.ceil(countdown * 1000) : undefined;
  const lostAfterMs = toMs(call.tool.lostAfter);
  return {
    revision: 0,
    token: call.token,
    tool: name,
    owner: origin.owner,
    summary: origin.summary,
    session: origin.session,
    uncapped: origin.limits && !origin.limits.maxUnfinishedJobs ? true : undefined,
    route: plan.route,
    flow: plan.flow,
    weight: plan.weight,
    follows: call.tool.follow || undefined,
    givenIds: call.tool.follow ? idPrints([call.args, call.kwargs]) : undefined,
    uncancellable: plan.uncancellable,
    status: 'PENDING',
    createdAt: now,
    updatedAt: now,
    startsAt,
    expiresAt: (startsAt ?? now) + lifeMs({ tracked, lostAfterMs, keepMs }),
    tracked,
    keepMs,
    lostAfterMs,
    timeLimitMs: plan.flow || call.tool.follow ? undefined : toMs(call.tool.timeLimit),
    sending: deduplicate || tracked === false ? true : undefined,
    copyResult: resultTtl === undefined ? undefined : true,
    asContent: call.tool.resultFormat === 'content' || undefined,
    cancelMode:
      cancel && !plan.uncancellable
        ? call.tool.abortable
          ? 'abort'
          : terminate
            ? 'terminate'
            : 'revoke'
        : 'none',
  };
}

export function sameState(a: Job, b: Job): boolean {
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

/** The job at its end. Like all changes of a job, it leaves the one it is given as it is. */
export function ended(job: Job, info: TaskState, now: number): Job {
  const { status, message, error, result, resultless } = info;
  // The worker's clock is believed only between the last sign of life and now.
  const endedAt = Math.min(now, Math.max(job.updatedAt, info.endedAt ?? now));
  const unfirm = info.firm === false && result !== undefined ? now + FIRM_AFTER_MS : undefined;
  const watchedUntil = status === 'COMPLETED' ? unfirm : lateUntil(now);
  return {
    ...job,
    status,
    message,
    error,
    result,
    progress: undefined,
    metadata: undefined,
    trail: undefined,
    foretold: undefined,
    started: startedOn(job, info.worker),
    approval: job.approval && { ...job.approval, request: undefined },
    resultless,
    lateUntil: job.tracked === false ? undefined : watchedUntil,
    cancel: job.cancel && {
      ...job.cancel,
      message: undefined,
      outcome: status === 'CANCELLED' ? 'stopped' : 'too_late',
    },
    endedAt,
    updatedAt: now,
    expiresAt: endedAt + job.keepMs,
  };
}

export function withCancelRequest(job: Job, binding: boolean, now: number): Job {
  if (phaseOf(job) === 'unresolved' && !job.cancel)
    return { ...job, cancel: { at: now, outcome: 'requested' }, lateUntil: lateUntil(now), updatedAt: now };
  if (isFinal(job.status) || (job.cancel && (job.cancel.binding || !binding))) return job;
  const first = job.cancel || job.revoked ? undefined : (true as const);
  const cancel = {
    at: now,
    outcome: 'requested' as const,
    first,
    ...job.cancel,
    binding: binding || undefined,
  };
  return { ...job, cancel, updatedAt: now };
}

export function withAbort(job: Job, asked: boolean): Job {
  if (
    !job.cancel ||
    job.status === 'COMPLETED' ||
    job.status === 'CANCELLED' ||
    asked === !!job.cancel.aborted
  )
    return job;
  return { ...job, cancel: { ...job.cancel, aborted: asked || undefined } };
}

export function withCancelReport(job: Job, { outcome, message, memo }: CancelReport, now: number): Job {
  if (isFinal(job.status) || !job.cancel) return job;
  if (outcome !== 'requested' && !job.foretold) {
    const over = ended(job, { token: job.token, status: 'CANCELLED' }, now);
    return {
      ...over,
      ...(outcome === 'removed' && { lateUntil: undefined }),
      cancel: { ...job.cancel, outcome, message },
    };
  }
  return memo === job.cancel.memo ? job : { ...job, cancel: { ...job.cancel, message, memo } };
}

/** A job that was given up on was neither stopped nor seen to end, so nothing is said of its cancel. */
export function cancellationOf(job: Pick<Job, 'error' | 'cancel'>): Cancellation | undefined {
  return isOutcomeUnknown(job) ? undefined : job.cancel?.outcome;
}

/** How a job looks to those who follow it, once its entry has vanished from the ledger. */
export function vanished(job: Job): Job {
  return { ...job, error: { code: 'not_found', message: new TaskNotFound(job.token).message } };
}

/** An unfinished job does not expire while someone asks about it. This writes at most once a day. */
export function renewed(job: Job, now: number): Job {
  const expiresAt = now + UNFINISHED_LIFE_MS + job.keepMs;
  const due = !isFinal(job.status) && job.tracked !== false && expiresAt - job.expiresAt >= DAY_MS;
  return due ? { ...job, expiresAt } : job;
}
