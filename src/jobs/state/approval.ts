import { isObject, type JsonObject } from '../../common/json.js';
import { phaseOf } from './phase.js';
import type { Trace } from '../backend.js';
import { isText, isTime } from '../fields.js';
import { ended, lifeMs, type Job } from '../job.js';
import { isTracked, type AsyncToolDef } from '../tool.js';

const DAY_SECONDS = 86_400;

/** What it takes, with the manifest, to make the call. It holds nothing of `fixed`. */
export interface ApprovalRequest {
  readonly arguments: JsonObject;
  /** Those of the caller's that the tool binds. */
  readonly claims: JsonObject;
  /** For the operator: the tasks, and the names of the arguments that the manifest adds. */
  readonly tasks: string[];
  readonly fixed: string[];
  /** Of the tool's definition. */
  readonly digest: string;
  readonly trace?: Trace;
}

/** A stored format. `state` comes first, since a ledger may find waiting jobs by their text. */
export interface Approval {
  /** `withdrawn`: the job was cancelled before any decision. */
  readonly state: 'waiting' | 'granted' | 'denied' | 'expired' | 'withdrawn';
  readonly expiresAt: number;
  /** Kept until the decision; and after a grant, until it is sent, where sending it again can do no harm. */
  readonly request?: ApprovalRequest;
  readonly decision?: Decision;
  /** When another process last took over the sending. */
  readonly resentAt?: number;
  readonly sentAt?: number;
}

export interface Decision {
  readonly by: string;
  readonly at: number;
  readonly reason?: string;
  /** No server has put it in its audit log yet. */
  readonly unlogged?: true;
}

export function isApproval(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { state, expiresAt, request, decision, sentAt = 0, resentAt = 0 } = value;
  return (
    typeof state === 'string' &&
    [expiresAt, sentAt, resentAt].every(isTime) &&
    (request === undefined ||
      (isObject(request) &&
        isObject(request.arguments) &&
        isObject(request.claims) &&
        [request.tasks, request.fixed].every((names) => Array.isArray(names) && names.every(isText)))) &&
    (decision === undefined ||
      (isObject(decision) && [decision.by, decision.reason ?? ''].every(isText) && isTime(decision.at)))
  );
}

/** A new job that is to wait. Until it is sent, even an untracked one has an end to be waited for. */
export function awaiting(job: Job, { approval }: AsyncToolDef, request: ApprovalRequest): Job {
  const seconds = (typeof approval === 'object' && approval.expires) || DAY_SECONDS;
  const expiresAt = job.createdAt + Math.ceil(seconds * 1000);
  const unsent = { startsAt: undefined, tracked: undefined, sending: undefined };
  // It outlives its request by a week, so that a process that starts late can still end it.
  const kept = expiresAt + lifeMs({ ...job, ...unsent });
  return { ...job, ...unsent, expiresAt: kept, approval: { state: 'waiting', expiresAt, request } };
}

/** The job at its end, never having been sent. */
export function unsent(job: Job, state: Approval['state'], now: number, decision?: Decision): Job {
  const over = ended(job, { token: job.token, status: 'CANCELLED' }, now);
  const cancel = job.cancel && { ...job.cancel, outcome: 'removed' as const };
  return {
    ...over,
    cancel,
    lateUntil: undefined,
    sending: undefined,
    approval: { state, expiresAt: job.approval!.expiresAt, decision },
  };
}

/** Ends a request whose time is up, or whose cancel came just as a refused approval put it back. */
export function withExpiry(job: Job, now: number): Job {
  if (phaseOf(job) === 'awaiting_approval' && job.cancel) return unsent(job, 'withdrawn', now);
  return phaseOf(job) === 'awaiting_approval' && now >= job.approval!.expiresAt
    ? unsent(job, 'expired', now)
    : job;
}

/** Its clocks start now. */
export function granted(
  job: Job,
  tool: AsyncToolDef,
  decision: Decision,
  request: ApprovalRequest | undefined,
): Job {
  const now = decision.at;
  const startsAt = tool.countdown ? now + Math.ceil(tool.countdown * 1000) : undefined;
  const tracked = isTracked(tool) ? undefined : (false as const);
  return {
    ...job,
    approval: { state: 'granted', expiresAt: job.approval!.expiresAt, decision, request },
    sending: true,
    startsAt,
    tracked,
    trail: { sign: 'sent', signAt: now },
    updatedAt: now,
    expiresAt: (startsAt ?? now) + lifeMs({ ...job, tracked }),
  };
}
