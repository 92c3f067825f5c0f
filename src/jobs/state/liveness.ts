import type { Job } from '../job.js';
import type { BlindSpot, LocateResult, Liveness } from '../observation.js';
import { clamp } from '../intervals.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
/** A worker takes a moment to kill a task at its time limit, and to store that. */
const GRACE_MS = 5000;
const FULLER_REPORT_MS = 1500;
const MIN_GAP_MS = 500;
const FIRST_GAP_MS = 30_000;
const MAX_GAP_MS = 600_000;
/** How late a look may be without that being an outage. */
const SLACK_MS = 2500;
const LATE_GAP_MS = [2000, 1_800_000] as const;

/** An entry has no trail until something is seen of its job. */
export function trailOf(job: Job): Liveness {
  if (job.trail) return job.trail;
  if (job.status === 'PENDING') return { sign: 'sent', signAt: job.createdAt };
  return { sign: job.status === 'RUNNING' ? 'running' : 'reported', signAt: job.updatedAt };
}

/** Until then the job is waiting for its countdown or for its retry, wherever that is. */
export function notBefore(job: Job): number {
  return Math.max(job.startsAt ?? 0, job.retryMs ? trailOf(job).signAt + job.retryMs : 0);
}

/** A thorough search would clear it. */
export const isSearchable = (spot: BlindSpot): boolean =>
  spot.in === 'backlog' || spot.in === 'unacknowledged';

/** How long a job may be out of sight in these circumstances. */
export function patienceMs(job: Job, blind: BlindSpot[], holder: LocateResult['holder']): number {
  const spots = blind.filter((spot) => !isSearchable(spot)).map((spot) => spot.in);
  const usual = job.lostAfterMs ?? (spots.length > 0 ? DAY_MS : HOUR_MS);
  if (job.timeLimitMs === undefined) return usual;
  const limit = job.timeLimitMs + GRACE_MS;
  const unasked = spots.includes('no control') || spots.includes('no channel');
  // Only a job that was running is bounded by its limit, and only if it cannot have gone on to something else.
  if (trailOf(job).sign === 'running') {
    if (spots.length === 0 && holder === 'gone') return Math.min(limit, job.lostAfterMs ?? Infinity);
    if (spots.length === 1 && unasked) return limit;
  }
  return unasked || spots.includes('silent worker') ? Math.max(usual, limit) : usual;
}

/** When the job is next looked for, with nobody asking. */
export function nextLook(job: Job): number {
  if (job.foretold) return job.foretold.endedAt + FULLER_REPORT_MS;
  const { signAt, since = signAt, lookedAt = signAt, deadline = Infinity } = trailOf(job);
  const shortest = Math.min(job.lostAfterMs ?? HOUR_MS, (job.timeLimitMs ?? Infinity) + GRACE_MS);
  const first = clamp(shortest / 12, MIN_GAP_MS, FIRST_GAP_MS);
  const gap = clamp((lookedAt - since) / 2, first, Math.min(shortest / 4, MAX_GAP_MS));
  return Math.ceil(Math.max(Math.min(lookedAt + gap, deadline), lookedAt + MIN_GAP_MS, job.startsAt ?? 0));
}

/** The time since the last look that counts against a job. If this look is late, the bridge or a server was down. */
export function watchedMs(job: Job, now: number): number {
  const { signAt, lookedAt = signAt } = trailOf(job);
  const planned = nextLook(job);
  return Math.max(0, (now <= planned + SLACK_MS ? now : planned) - Math.max(lookedAt, notBefore(job)));
}

export function nextLateLook(job: Job, now: number): number {
  return Math.ceil(now + clamp((now - (job.endedAt ?? now)) / 2, ...LATE_GAP_MS));
}
