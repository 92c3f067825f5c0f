import { canonicalJson } from '../../common/json.js';
import { joinSentences } from '../../common/text.js';
import { isOutcomeUnknown } from './phase.js';
import { ended, lateUntil, sameState, startedOn, type Job } from '../job.js';
import { isFinal, type Outcome } from '../status.js';
import { afterAbort } from '../evidence/aborted.js';
import type {
  BlindSpot,
  Observation,
  TaskLocation,
  LocateResult,
  TaskState,
  Liveness,
} from '../observation.js';
import { isSearchable, nextLook, notBefore, patienceMs, trailOf, watchedMs } from './liveness.js';
import { describeLocation, awaitingRetry, DISCARDED_BY_WORKER, givenUp, outOfSight } from './messages.js';

/**
 * The job in the light of new evidence: its status, what a model is told of it, and when the bridge gives up.
 * It is the same object if the evidence changes nothing.
 */
export function judge(job: Job, { stored: given, search }: Observation, now: number): Job {
  const stored: TaskState | undefined =
    given?.revoked === 'unclear' && wasDropped(job, search)
      ? { token: job.token, status: 'CANCELLED', message: DISCARDED_BY_WORKER }
      : afterAbort(job, given);
  if (isFinal(job.status)) return stored ? withLate(job, stored, now) : job;
  const known = stored ? withStored(job, stored, now) : job;
  // Only a search comes with a read of every source.
  if (known.foretold) return search && now >= nextLook(known) ? ended(known, known.foretold, now) : known;
  if (!search || isFinal(known.status)) return known;
  if (search.place) return seenAt(known, search.place, now);
  return known.trail === job.trail && known.tracked !== false ? unseen(known, search, now) : known;
}

/**
 * The bridge tells workers of a cancel in a way that leaves no unclear record, except when it has one stop a
 * running job. So a record that follows its cancel is a worker's word, and so is one from the worker that had the job.
 */
function wasDropped(job: Job, search: LocateResult | undefined): boolean {
  if (search?.place) return false;
  const released = search?.holder === 'answers';
  if (job.status !== 'RUNNING' && trailOf(job).sign !== 'running')
    return released || job.cancel?.first === true;
  return released && job.cancel?.first === true && job.cancelMode !== 'terminate';
}

function withStored(job: Job, stored: TaskState, now: number): Job {
  if (
    stored.early &&
    stored.status === job.foretold?.status &&
    (stored.rank ?? 0) >= (job.foretold.rank ?? 0)
  )
    return job;
  if (stored.early) return { ...job, foretold: { ...stored, endedAt: now } };
  if (isFinal(stored.status)) return ended(job, stored, now);
  // PENDING is the absence of news, so it takes back nothing that was seen, and is no sign of life.
  const news = stored.status !== 'PENDING';
  const { status, progress, metadata, retryMs } = news ? stored : job;
  const { message, error, revoked } = stored;
  const next = { ...job, status, progress, metadata, retryMs, message, error, revoked };
  if (sameState(job, next)) return job;
  const trail: Liveness =
    status === 'RUNNING'
      ? {
          sign: 'running',
          signAt: now,
          worker: stored.worker ?? (job.trail?.sign === 'running' ? job.trail.worker : undefined),
        }
      : { sign: 'reported', signAt: now };
  const started = status === 'RUNNING' ? startedOn(job, stored.worker, now) : job.started;
  return { ...next, started, updatedAt: now, trail: news ? trail : job.trail };
}

function seenAt(job: Job, place: TaskLocation, now: number): Job {
  const before = trailOf(job);
  const same = before.sign === place.at && before.spent === undefined;
  const trail = {
    sign: place.at,
    signAt: now,
    worker: 'worker' in place ? place.worker : undefined,
    since: same ? (before.since ?? before.signAt) : now,
    says: describeLocation(place),
  };
  if (place.at !== 'running') return { ...job, trail };
  // It is about to be signalled, which leaves an unclear record of the bridge's own making.
  const cancel =
    job.cancel && job.cancelMode === 'terminate' ? { ...job.cancel, first: undefined } : job.cancel;
  const begins = job.status === 'PENDING' && job.tracked !== false;
  return {
    ...job,
    trail,
    cancel,
    started: startedOn(job, place.worker, now),
    ...(begins && { status: 'RUNNING', updatedAt: now }),
  };
}

function blindSpots(job: Job, { blind = [], holder }: LocateResult): BlindSpot[] {
  const { sign, worker } = trailOf(job);
  // A worker that has answered for the job has remote control.
  const spots = blind.filter((spot) => spot.in !== 'no control' || worker === undefined);
  // The state of one retry can equal that of the last, so a retry is ruled out only if its attempt was cut short.
  const mayRetry = job.status === 'RETRYING' && !(sign === 'running' && holder === 'gone');
  return mayRetry ? [...spots, { in: 'retry' }] : spots;
}

function unseen(job: Job, given: LocateResult, now: number): Job {
  const before = trailOf(job);
  const due = notBefore(job);
  if (now < due) {
    const says = job.retryMs && before.sign !== 'running' ? awaitingRetry(due) : undefined;
    return { ...job, trail: { ...before, lookedAt: now, says } };
  }

  const blind = blindSpots(job, given);
  const search = { ...given, blind };
  const patience = patienceMs(job, blind, given.holder);
  const spent = Math.min(1, (before.spent ?? 0) + watchedMs(job, now) / patience);
  // A job on its way from a queue to a worker is in neither, so one miss proves nothing.
  const missed = !blind.some(isSearchable) || undefined;
  if (spent === 1 && missed && before.missed) return giveUp(job, search, now);

  const again = before.spent !== undefined;
  const deadline = Math.ceil(now + (1 - spent) * patience);
  const says = again || blind.length > 0 ? outOfSight(before, search, deadline) : undefined;
  return {
    ...job,
    trail: { ...before, since: again ? before.since : now, lookedAt: now, spent, missed, deadline, says },
  };
}

/** What the task last reported stays, as the best clue to how far it came. */
function giveUp(job: Job, search: LocateResult, now: number): Job {
  const error = { code: 'outcome_unknown', message: givenUp(trailOf(job), search) } as const;
  const last = joinSentences(job.error?.message, job.message);
  const message = last && `Before that: ${last}`;
  const { progress, metadata, trail } = job;
  const over = ended(job, { token: job.token, status: 'FAILED', error, message }, now);
  const lastSign = trail && { sign: trail.sign, signAt: trail.signAt };
  return { ...over, progress, metadata, trail: lastSign, wasRunning: job.status === 'RUNNING' || undefined };
}

function differs(told: Outcome, stored: TaskState): boolean {
  if (told.status !== stored.status) return true;
  return (
    told.result !== undefined &&
    stored.result !== undefined &&
    canonicalJson(told.result) !== canonicalJson(stored.result)
  );
}

/** A state from before the bridge gave up is still there to be read, and is no sign of life. */
function withSignOfLife(job: Job, { progress, metadata }: TaskState, now: number): Job {
  const same =
    progress === job.progress && canonicalJson(metadata ?? null) === canonicalJson(job.metadata ?? null);
  if (job.late || job.status === 'COMPLETED' || (same && job.wasRunning)) return job;
  const expiresAt = Math.max(job.expiresAt, now + job.keepMs);
  return { ...job, progress, metadata, wasRunning: true, aliveAt: now, lateUntil: lateUntil(now), expiresAt };
}

function withLate(job: Job, stored: TaskState, now: number): Job {
  const { status, result, error, resultless } = stored;
  if (status === 'RUNNING') return withSignOfLife(job, stored, now);
  if (!isFinal(status) || job.late?.status === 'COMPLETED' || job.late?.status === status) return job;
  // A revoke that is recorded over an outcome does not undo what the job did.
  const overturns = isOutcomeUnknown(job) || job.aliveAt || (status !== 'CANCELLED' && differs(job, stored));
  if (!overturns || (job.late && status === 'CANCELLED')) return job;
  return {
    ...job,
    late: { status, result, error },
    resultless,
    lateUntil: status === 'COMPLETED' ? undefined : job.lateUntil,
    updatedAt: now,
    expiresAt: Math.max(job.expiresAt, now + job.keepMs),
  };
}
