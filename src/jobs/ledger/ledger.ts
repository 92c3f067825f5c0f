import { RefusedError } from '../../common/errors.js';
import { isObject, parseJson, stringifyJson, type JsonObject } from '../../common/json.js';
import { log } from '../../common/log.js';
import { acceptsLateOutcome, hasPendingCancel, isOpen, phaseOf } from '../state/phase.js';
import { isApproval } from '../state/approval.js';
import { nextLateLook, nextLook } from '../state/liveness.js';
import { isError, isText, isTime } from '../fields.js';
import type { Job } from '../job.js';
import type { Rate } from '../limits.js';
import { isFinal, TaskStatus } from '../status.js';
import { isFlow, MAX_STEPS } from '../workflow.js';

/** A key that only one job may hold for a time. */
export interface Claim {
  key: string;
  ms: number;
  /** The token of a holder that no longer counts. */
  replacing?: string;
}

/** What a new job must pass, in this order. One that does not pass leaves no trace. */
export interface Admission {
  /** The key of notes that name earlier jobs to be given out first. One that is found is taken. */
  stray?: string;
  claim?: Claim;
  /** The most unfinished jobs that the owner may have. */
  cap?: number;
  /** For the owner and the tool. */
  rate?: Rate;
}

export type Obstacle =
  { kind: 'claim' | 'stray'; holder: string } | { kind: 'cap' } | { kind: 'rate'; retryMs: number };

export interface Risk {
  message: string;
  fix: string;
}

/** One caller's jobs, those of all callers, or those that wait for approval. */
export type Scope = { owner: string } | 'all' | 'waiting';

/** Short-lived texts that one process leaves for the others. A key holds several, and gives the newest first. */
export interface TtlStore {
  push(key: string, text: string, ms: number): Promise<void>;
  peek(key: string): Promise<string | undefined>;
  /** Only one process gets each. */
  pop(key: string): Promise<string | undefined>;
}

/** The store of jobs, shared by every process of one server. Each method is atomic. */
export interface Ledger extends TtlStore {
  /** Other machines can reach it. */
  readonly shared: boolean;
  /** Writes a new job, or says what stands in its way. */
  create(job: Job, admission: Admission): Promise<Obstacle | undefined>;
  /** In the order asked for; undefined for an unknown or expired token. */
  get(tokens: string[]): Promise<(Job | undefined)[]>;
  /** Writes the job if the stored one is the revision before it. Given that one, it may have less to write. */
  replace(job: Job, before?: Job): Promise<boolean>;
  delete(job: Job): Promise<void>;
  /** Up to `limit` of the jobs, newest first, as `position`s before the given one. Some may have expired. */
  list(scope: Scope, before: string, limit: number): Promise<string[]>;
  /** Drops what has expired, and gives the jobs that are due. No process gets those again for `REVISIT_MS`. */
  claimDue(limit: number): Promise<{ tokens: string[]; more: boolean }>;
  /** When `claimDue` will next have something to do. Only where asking often has a cost for others. */
  nextDue?(): Promise<number>;
  /** Has `claimDue` give each of these jobs next at its `dueAt`. */
  reschedule(jobs: Job[]): Promise<void>;
  /** A random name for this ledger, made when it is first asked for. */
  id(): Promise<string>;
  /** How the store is set up to lose entries, if it is and will say so. */
  risk?(): Promise<Risk | undefined>;
  close(): Promise<void>;
}

export const REVISIT_MS = 5000;
const PROMPTLY_MS = 500;

/** The job no longer counts among its owner's unfinished ones. */
export function isSettled(job: Job): boolean {
  return isFinal(job.status) || job.tracked === false;
}

/** A job's place in its owner's list. As text, it sorts by time. */
export function position(job: Job): string {
  return `${job.createdAt}-${job.token}`;
}

/** When a job next needs attention: to be read again, to be looked for, or to be dropped. */
export function dueAt(job: Job): number {
  const now = Date.now();
  const { decision, request } = job.approval ?? {};
  if (request ?? decision?.unlogged)
    return now + (phaseOf(job) === 'awaiting_approval' ? REVISIT_MS : PROMPTLY_MS);
  if (!isOpen(job) && hasPendingCancel(job, now)) return now + REVISIT_MS;
  if (!isOpen(job))
    return acceptsLateOutcome(job, now) ? Math.min(nextLateLook(job, now), job.expiresAt) : job.expiresAt;
  const look = nextLook(job);
  return look > now ? Math.min(look, now + REVISIT_MS) : now + REVISIT_MS;
}

const FORMAT = 1;

/** How every entry of a revision begins, so that a store can compare revisions without parsing. */
export function entryPrefix(revision: number): string {
  return `{"format":${FORMAT},"revision":${revision},`;
}

export function encodeEntry(job: Job): string {
  const text = stringifyJson(job);
  // A job that was read has its format in front, and a new one its revision. Copying either would cost more.
  const whole = 'format' in job ? text : `{"format":${FORMAT},${text.slice(1)}`;
  if (whole.startsWith(entryPrefix(job.revision))) return whole;
  return stringifyJson(Object.assign({ format: FORMAT, revision: job.revision }, job));
}

const isNumber = (value: unknown): boolean => typeof value === 'number';
const isStatus = (value: unknown): boolean => Object.values<unknown>(TaskStatus).includes(value);
const isOutcome = (value: unknown): value is JsonObject =>
  isObject(value) && isStatus(value.status) && (value.error === undefined || isError(value.error));

type Checks = [field: string, check: (value: unknown) => boolean][];
const REQUIRED: Checks = Object.entries({
  token: isText,
  tool: isText,
  owner: isText,
  revision: Number.isSafeInteger,
  createdAt: isTime,
  updatedAt: isTime,
  expiresAt: isTime,
  keepMs: isTime,
  status: isStatus,
});
const OPTIONAL: Checks = Object.entries({
  endedAt: isTime,
  lostAfterMs: isTime,
  timeLimitMs: isTime,
  retryMs: isTime,
  lateUntil: isTime,
  aliveAt: isTime,
  late: isOutcome,
  foretold: (value: unknown) => isOutcome(value) && isTime(value.endedAt) && isText(value.message ?? ''),
  trail: (value: unknown) =>
    isObject(value) &&
    isTime(value.signAt) &&
    [value.since, value.lookedAt, value.deadline].every((time) => isTime(time ?? 0)) &&
    isNumber(value.spent ?? 0) &&
    [value.sign, value.worker ?? '', value.says ?? ''].every(isText),
  startsAt: isTime,
  progress: isNumber,
  message: isText,
  summary: isText,
  route: isObject,
  flow: isFlow,
  givenIds: Array.isArray,
  approval: isApproval,
  started: (value: unknown) => isObject(value) && isTime(value.at ?? 0) && isText(value.worker ?? ''),
  weight: (value: unknown) => isTime(value) && Number(value) <= MAX_STEPS,
  error: isError,
  cancel: (value: unknown) =>
    isObject(value) && isTime(value.at) && isText(value.outcome) && isText(value.message ?? ''),
});

/** A damaged entry counts as absent, so that it cannot fail the other jobs of a batch. */
export function decodeEntry(text: string | null | undefined): Job | undefined {
  if (typeof text !== 'string') return undefined;
  let entry: unknown;
  try {
    entry = parseJson(text);
  } catch {
    entry = undefined;
  }
  if (isObject(entry) && typeof entry.format === 'number' && entry.format > FORMAT) {
    throw new RefusedError(
      'The ledger holds a job written by a newer version of the bridge. Upgrade this one.',
    );
  }
  if (isJob(entry) && text.startsWith(entryPrefix(entry.revision))) return entry;
  log.warn('Ignoring a damaged ledger entry.');
  return undefined;
}

function isJob(entry: unknown): entry is Job {
  return (
    isObject(entry) &&
    REQUIRED.every(([field, check]) => check(entry[field])) &&
    OPTIONAL.every(([field, check]) => entry[field] === undefined || check(entry[field]))
  );
}
