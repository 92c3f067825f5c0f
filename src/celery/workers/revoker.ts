import { batched } from '../../common/batch.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import { logAndIgnore } from '../../common/time.js';
import type { CancelOptions, CancelReport, JobRef } from '../../jobs/backend.js';
import { backoffMs, INTERVALS } from '../../jobs/intervals.js';
import type { LocateResult } from '../../jobs/observation.js';
import { isFinal } from '../../jobs/status.js';
import type { QueueSearch, RemoteControl, RemovedMessage, SearchDepth } from '../brokers/broker.js';
import type { Route } from '../messages/routing.js';
import { TERMINATED } from '../results/state/failure.js';
import type { ResultStore } from '../results/store.js';
import { requestAbort } from './abort.js';
import { REPLY_TIMEOUT_MS } from './list.js';
import { locationsOnWorkers, type TaskLocator } from './locator.js';
import { Revocations, type RevokeState } from './revocations.js';

// Memos, which the ledger passes from one attempt to the next. Their values are a stored format.
/** An earlier attempt has searched the whole queue. */
const SEARCHED = 'searched';
/** A requeued message was removed, but a copy of the job may still be running. */
const REQUEUED_REMOVED = 'taken';
/** The job is untracked, and no queue or worker has it. */
const GONE = 'gone';

const REQUEUED_MESSAGE =
  'The job was stopped: a worker had put it back, or queued its next attempt, and the bridge took that off the queue.';
const NO_TERMINATE_MESSAGE = 'It is running, and its tool does not allow stopping it.';
const GONE_MESSAGE =
  'The job is in no queue, and on no worker that replies. It has probably run, unless a worker dropped it after this cancel.';

/** What this process knows of one job's cancel. Losing it costs one more search and one more revoke. */
interface CancelState extends RevokeState {
  firstAttemptAt: number;
  lastAttemptAt: number;
  locatedAt: number;
  /** A message can be removed only once, so a retry after a failed ledger write needs this record. */
  removed?: RemovedMessage;
  /** The last search found the job nowhere, and had no blind spot that could clear up. */
  missing?: boolean;
}

/** What every step of one attempt needs. */
interface Attempt {
  job: JobRef;
  state: CancelState;
  options: CancelOptions;
}

function requested(memo?: string, message?: string): CancelReport {
  return { outcome: 'requested', memo, message };
}

const terminateArgs = (token: string): JsonObject => ({ task_id: token, terminate: true, signal: 'SIGTERM' });

/**
 * Makes one attempt to cancel a job. The caller repeats it until the job ends, and `INTERVALS.cancel` has every
 * interval. Workers keep revokes in memory only, so a job counts as stopped when a worker has dropped it, and not
 * when a worker has received the revoke.
 */
export class Revoker {
  /** By token, least recently attempted first. */
  private readonly states = new Map<string, CancelState>();
  private readonly revocations: Revocations;
  private readonly locate = batched((jobs: JobRef[]) => this.locator.locate(jobs));

  constructor(
    private readonly control: RemoteControl,
    private readonly queues: QueueSearch | undefined,
    private readonly results: ResultStore | undefined,
    private readonly locator: TaskLocator,
  ) {
    this.revocations = new Revocations(control, this.states, results?.revokeOverwritesResult ?? false);
  }

  async cancel(job: JobRef, options: CancelOptions): Promise<CancelReport> {
    const { memo } = options;
    const state = this.touch(job.token);
    if (memo === REQUEUED_REMOVED) state.removed ??= 'requeued';
    if (state.revoke) await this.revocations.resend();

    // A worker that has the revoke will not start the job, so searches back off until a new worker appears.
    const unchangedMs = state.locatedAt - Math.max(state.firstAttemptAt, this.revocations.newWorkerAt);
    if (Date.now() - state.locatedAt < backoffMs(INTERVALS.cancel.locate, unchangedMs))
      return { ...requested(memo), pauseMs: memo === GONE ? INTERVALS.cancel.untrackedGap : undefined };

    const report = await this.locateAndStop({ job, state, options });
    state.locatedAt = Date.now();
    return report;
  }

  private async locateAndStop(attempt: Attempt): Promise<CancelReport> {
    const { job, state, options } = attempt;
    const { token } = job;

    // 1. Try to remove the message before a worker can get it.
    if (job.status !== 'RUNNING' && (await this.removeMessage(attempt, 'ends')))
      return { outcome: 'removed' };

    // 2. Locate the job. It may have finished, or be running.
    const { search = {}, stored } = (await this.locate(job)).get(token)!;
    const { place, blind = [] } = search;
    const running = place?.at === 'running';
    if (stored && isFinal(stored.status)) return requested(options.memo ?? SEARCHED);
    if (place) await options.seen?.(search);
    if (running && !options.abort) return this.stopRunning(attempt, place.worker!);

    // 3. Revoke it, and search deeper for its message. Only the first attempt reads all of a long queue.
    await this.revocations.revokeOnce(token, state);
    const mayBeQueued = place?.at === 'queue' || blind.some((spot) => spot.in === 'backlog');
    const depth = options.memo === undefined ? 'whole' : 'partial';
    if (mayBeQueued && (await this.removeMessage(attempt, depth))) return { outcome: 'removed' };

    // 4. Ask an abortable task to stop.
    const abortReport = await requestAbort(this.results, token, { search, stored }, options);
    if (abortReport && (running || !state.removed)) return abortReport;
    if (!state.removed) return this.reportUnconfirmed(attempt, search);

    // 5. A requeued message was removed. It may have been a redelivered copy of a job that is still running.
    const mayBeOnWorker =
      (place && place.at !== 'queue') || blind.some((spot) => spot.in === 'silent worker');
    if (mayBeOnWorker || job.status === 'RUNNING') return requested(REQUEUED_REMOVED);
    return { outcome: 'stopped', message: REQUEUED_MESSAGE };
  }

  /** Returns the job's state, and forgets the cancels that are no longer attempted. */
  private touch(token: string): CancelState {
    const now = Date.now();
    const state = this.states.get(token) ?? { firstAttemptAt: now, lastAttemptAt: now, locatedAt: 0 };
    state.lastAttemptAt = now;
    this.states.delete(token);
    this.states.set(token, state);
    for (const [other, { lastAttemptAt }] of this.states) {
      if (now - lastAttemptAt < INTERVALS.cancel.forgetAfter) break;
      this.states.delete(other);
    }
    return state;
  }

  /** Records a removal in `state.removed`. Returns true if no worker ever had the job, which ends the cancel. */
  private async removeMessage({ job, state }: Attempt, depth: SearchDepth): Promise<boolean> {
    const { token, route } = job;
    // On a SQL backend, a chord waits until a worker has stored a state for each member, so members stay queued.
    const mayBeInChord = route?.kept || (route?.guessed && this.results?.revokeOverwritesResult);
    if (!mayBeInChord && state.removed !== 'untouched')
      state.removed = (await this.queues?.remove(token, route as Route, depth)) ?? state.removed;
    return state.removed === 'untouched';
  }

  /** No outcome will ever end an untracked job. So once two searches have missed it, say so and retry less often. */
  private reportUnconfirmed({ job, state, options }: Attempt, search: LocateResult): CancelReport {
    const { place, blind = [] } = search;
    const wasMissing = state.missing;
    // Until its countdown ends, a job can be in RabbitMQ's delay queues, which cannot be searched.
    const due = Date.now() >= (job.startsAt ?? 0);
    state.missing = due && !place && blind.every((spot) => spot.in === 'no control');
    if (job.tracked === false && state.missing && wasMissing)
      return { ...requested(GONE, GONE_MESSAGE), pauseMs: INTERVALS.cancel.untrackedGap };
    return requested(options.memo === GONE && state.missing ? GONE : SEARCHED);
  }

  private async stopRunning({ job, state, options }: Attempt, worker: string): Promise<CancelReport> {
    // With this memo, an earlier attempt found that the task cannot be terminated on this worker.
    const memo = `running on ${worker}`;
    const isRepeat = options.memo === memo;
    if (isRepeat || !options.terminate) {
      await this.revocations.revokeOnce(job.token, state);
      return requested(memo, isRepeat ? undefined : NO_TERMINATE_MESSAGE);
    }

    const report = await this.terminate(job, worker, memo);
    if (report === 'finished') return requested(SEARCHED);
    // The revoke keeps a retry or a redelivered copy from starting on another worker.
    await this.revocations.revokeOnce(job.token, state);
    this.terminateCopies(job.token, worker).catch(logAndIgnore);
    return report;
  }

  private async terminate(job: JobRef, worker: string, memo: string): Promise<CancelReport | 'finished'> {
    const { token } = job;
    const signalled = ([, reply]: [string, Json]): boolean =>
      isObject(reply) && typeof reply.ok === 'string' && reply.ok.includes(token);
    const refused = ([, reply]: [string, Json]): boolean => isObject(reply) && reply.error !== undefined;
    const { replies } = await this.control.broadcast('revoke', terminateArgs(token), {
      timeoutMs: REPLY_TIMEOUT_MS,
      destination: [worker],
      until: (received) => received.replies.some((it) => signalled(it) || refused(it)),
    });
    if (replies.some(refused))
      return requested(memo, `It is running on ${worker}, whose pool cannot stop a task.`);

    // The task may have finished before the signal came. Then no revoke may follow, as it could overwrite the result.
    const [stored] = (await this.results?.read([token])) ?? [];
    if (stored?.status === 'COMPLETED' || stored?.status === 'FAILED') return 'finished';
    const storesNoState = job.tracked === false || job.route?.callback === 'only';
    if (replies.some(signalled) && (storesNoState || stored?.status === 'CANCELLED'))
      return { outcome: 'stopped', message: TERMINATED };
    return requested(SEARCHED);
  }

  /** A job that outlasts the broker's visibility timeout can be running on several workers. */
  private async terminateCopies(token: string, except: string): Promise<void> {
    const options = { timeoutMs: REPLY_TIMEOUT_MS };
    const { replies } = await this.control.broadcast('query_task', { ids: [token] }, options);
    const destination = replies
      .filter((reply) => reply[0] !== except && locationsOnWorkers([reply]).get(token)?.at === 'running')
      .map(([worker]) => worker);
    if (destination.length > 0)
      await this.control.broadcast('revoke', terminateArgs(token), { timeoutMs: 0, destination });
  }
}
