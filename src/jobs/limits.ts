import { CallError, RateLimited } from '../common/errors.js';
import type { RateLimit } from '../manifest/types.js';
import { DAY, HOUR, INTERVALS, MINUTE, SECOND } from './intervals.js';
import type { Job } from './job.js';
import type { AsyncToolDef } from './tool.js';

const PERIODS_MS = { s: SECOND, m: MINUTE, h: HOUR, d: DAY };
const CAP_RETRY_SECONDS = 5;

/** The limits on one caller's starts. A tool's own `rateLimit` takes precedence. */
export interface StartLimits {
  rateLimit?: RateLimit;
  maxUnfinishedJobs?: number;
}

/** At most `calls` starts in any window of `ms`. */
export interface Rate {
  calls: number;
  ms: number;
}

/** A bare number is per second, as in Celery. */
export function rateOf(tool: AsyncToolDef, limits: StartLimits): Rate | undefined {
  const limit = tool.rateLimit ?? limits.rateLimit;
  if (!limit) return undefined;
  const [calls, period = 's'] = String(limit).split('/') as [string, (keyof typeof PERIODS_MS)?];
  return { calls: Number(calls), ms: PERIODS_MS[period] };
}

export function slotExpiresAt(job: Job): number {
  return (job.approval?.expiresAt ?? job.startsAt ?? job.createdAt) + INTERVALS.ttl.slot;
}

function describeWeight({ weight }: Job): string {
  return weight ? ` This call counts as ${weight}, one for each item that it fans out over.` : '';
}

/** Refuses a workflow that is over a limit by itself, since no waiting would let it pass. */
export function checkWeight(job: Job, cap = Infinity, rate?: Rate): void {
  const max = Math.min(cap, rate?.calls ?? Infinity);
  if ((job.weight ?? 1) <= max) return;
  throw new CallError(
    'too_large',
    `Send at most ${max} items in a call. Nothing was started: your limits do not let you start more than ${max} jobs at once.${describeWeight(job)}`,
  );
}

export function rateLimitError(job: Job, { calls, ms }: Rate, retryMs: number): RateLimited {
  return new RateLimited(
    `${job.tool} may be started ${calls} times in ${ms / 1000} s.${describeWeight(job)}`,
    Math.ceil(retryMs / 1000),
  );
}

export function tooManyJobsError(job: Job, cap: number): RateLimited {
  return new RateLimited(
    job.weight
      ? `Wait for other jobs to end, or cancel some. You may have ${cap} unfinished jobs.${describeWeight(job)}`
      : `Wait for a job to end, or cancel one. You have ${cap} unfinished jobs, which is the limit.`,
    CAP_RETRY_SECONDS,
  );
}
