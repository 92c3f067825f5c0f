// A job that no search finds is missing, and fails with outcome_unknown after the lost timeout. Each search that
// misses adds the time since the previous one to `Liveness.spent`. So all replicas share one timer, and the timer
// stops during an outage.
import { backoffMs, INTERVALS } from '../intervals.js';
import type { Job, Liveness } from '../job.js';
import type { BlindSpot, LocateResult, TaskLocation } from '../observation.js';
import { endAsUnknown, startedOn } from './end.js';
import { describeLocation, describeLost, describeMissing, describeRetry } from './messages.js';

const { locate, lost, outcome } = INTERVALS;

/** A search that is later than planned by more than this was held up by an outage. */
const OUTAGE_THRESHOLD_MS = 2500;

/** An entry has no stored `Liveness` until its job is first seen. */
export function livenessOf(job: Job): Liveness {
  if (job.trail) return job.trail;
  if (job.status === 'PENDING') return { sign: 'sent', signAt: job.createdAt };
  return { sign: job.status === 'RUNNING' ? 'running' : 'reported', signAt: job.updatedAt };
}

export function recordFound(job: Job, location: TaskLocation, now: number): Job {
  const before = livenessOf(job);
  const unmoved = before.sign === location.at && before.spent === undefined;
  const trail = {
    sign: location.at,
    signAt: now,
    worker: 'worker' in location ? location.worker : undefined,
    enforcesTimeLimit: 'worker' in location ? location.enforcesTimeLimit : undefined,
    since: unmoved ? (before.since ?? before.signAt) : now,
    says: describeLocation(location),
  };
  if (location.at !== 'running') return { ...job, trail };
  // The task is about to be terminated, so the next REVOKED record will be the bridge's own doing.
  const cancel =
    job.cancel && job.cancelMode === 'terminate' ? { ...job.cancel, first: undefined } : job.cancel;
  const found = { ...job, trail, cancel, started: startedOn(job, location.worker, now) };
  return job.status === 'PENDING' && job.tracked !== false
    ? { ...found, status: 'RUNNING', updatedAt: now }
    : found;
}

export function recordMissing(job: Job, result: LocateResult, now: number): Job {
  const before = livenessOf(job);
  const eta = etaOf(job);
  if (now < eta) {
    const says = job.retryMs && before.sign !== 'running' ? describeRetry(eta) : undefined;
    return { ...job, trail: { ...before, lookedAt: now, says } };
  }

  const blind = blindSpotsOf(job, result);
  const search = { ...result, blind };
  const timeoutMs = lostTimeoutMs(job, search);
  const spent = Math.min(1, (before.spent ?? 0) + missingSinceLastSearchMs(job, now) / timeoutMs);
  const missed = !blind.some(isSearchable) || undefined;
  // A job on its way from a queue to a worker is in neither, so two searches in a row must miss it.
  if (spent === 1 && missed && before.missed)
    return endAsUnknown(job, describeLost(job, before, search), now);

  const wasMissing = before.spent !== undefined;
  const since = wasMissing ? before.since : now;
  const deadline = Math.ceil(now + (1 - spent) * timeoutMs);
  const says = wasMissing || blind.length > 0 ? describeMissing(job, before, search, deadline) : undefined;
  return { ...job, trail: { ...before, since, lookedAt: now, spent, missed, deadline, says } };
}

/** This search covered every worker and queue, and the searches have missed the job for longer than a message travels. */
export function isCertainlyAbsent({ trail }: Job, search: LocateResult | undefined, now: number): boolean {
  if (!search || search.place || search.blind?.length || !trail?.missed) return false;
  return now - (trail.since ?? now) >= lost.neverPublished;
}

/** When the job is next searched for, if nobody asks about it. */
export function nextLocateAt(job: Job): number {
  if (job.foretold) return job.foretold.endedAt + outcome.provisional;
  const { signAt, since = signAt, lookedAt = signAt, deadline = Infinity } = livenessOf(job);
  const shortestTimeoutMs = Math.min(
    job.lostAfterMs ?? lost.afterFullSearch,
    (job.timeLimitMs ?? Infinity) + lost.timeLimitGrace,
  );
  // Even a short timeout gets between 4 and 12 searches.
  const firstGapMs = mayHaveEnded(job) ? lost.neverPublished : locate.background.minMs;
  const minMs = Math.max(locate.minGap, Math.min(firstGapMs, shortestTimeoutMs / 12));
  const maxMs = Math.min(locate.background.maxMs, shortestTimeoutMs / 4);
  const next = Math.min(
    lookedAt + backoffMs({ ...locate.background, minMs, maxMs }, lookedAt - since),
    deadline,
  );
  return Math.ceil(Math.max(next, lookedAt + locate.minGap, job.startsAt ?? 0));
}

/** Only a search can tell whether the workflow has any step left. */
function mayHaveEnded({ flow }: Job): boolean {
  return (
    flow?.tracing !== undefined || Object.values(flow?.sendUnconfirmed ?? {}).some(({ unlisted }) => unlisted)
  );
}

/** The end of the job's countdown, or of its retry's. A job is not missing before then. */
function etaOf(job: Job): number {
  return Math.max(job.startsAt ?? 0, job.retryMs ? livenessOf(job).signAt + job.retryMs : 0);
}

function missingSinceLastSearchMs(job: Job, now: number): number {
  const { signAt, lookedAt = signAt } = livenessOf(job);
  const planned = nextLocateAt(job);
  const until = now <= planned + OUTAGE_THRESHOLD_MS ? now : planned;
  return Math.max(0, until - Math.max(lookedAt, etaOf(job)));
}

/** A thorough search would cover this blind spot. */
const isSearchable = (spot: BlindSpot): boolean => spot.in === 'backlog' || spot.in === 'unacknowledged';

function blindSpotsOf(job: Job, { blind = [], holder }: LocateResult): BlindSpot[] {
  const { sign, worker } = livenessOf(job);
  // A worker that has reported the job does have remote control.
  const spots = blind.filter((spot) => spot.in !== 'no control' || worker === undefined);
  // Two retries can store the same state, so another retry is ruled out only if the worker died during the attempt.
  const mayRetry = job.status === 'RETRYING' && !(sign === 'running' && holder === 'gone');
  return mayRetry ? [...spots, { in: 'retry' }] : spots;
}

/** How long the job can be missing, given what the search could cover. */
function lostTimeoutMs(job: Job, { blind = [], holder }: LocateResult): number {
  const spots = blind.filter((spot) => !isSearchable(spot) && spot.in !== 'no trail').map((spot) => spot.in);
  const timeoutMs = job.lostAfterMs ?? (spots.length > 0 ? lost.withBlindSpot : lost.afterFullSearch);
  if (job.timeLimitMs === undefined) return timeoutMs;
  const timeLimitMs = job.timeLimitMs + lost.timeLimitGrace;
  // The time limit shortens the timeout only for a job that its worker has killed by then, and that cannot have moved on.
  const { sign, enforcesTimeLimit } = livenessOf(job);
  const workerIsGone = spots.length === 0 && holder === 'gone';
  if (sign === 'running' && workerIsGone && enforcesTimeLimit)
    return Math.min(timeLimitMs, job.lostAfterMs ?? Infinity);
  if (sign === 'running' && workerIsGone) return job.lostAfterMs ?? Math.max(timeoutMs, timeLimitMs);
  const mayRunUnseen = spots.some(
    (spot) => spot === 'no control' || spot === 'no channel' || spot === 'silent worker',
  );
  return mayRunUnseen ? Math.max(timeoutMs, timeLimitMs) : timeoutMs;
}
