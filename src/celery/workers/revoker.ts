import { batched } from '../../common/batch.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import { logAndIgnore } from '../../common/time.js';
import type { CancelOptions, CancelReport, JobRef } from '../../jobs/backend.js';
import type { LocateResult } from '../../jobs/observation.js';
import { isFinal } from '../../jobs/status.js';
import type { Broker, SearchDepth, Removal } from '../brokers/broker.js';
import type { Route } from '../messages/routing.js';
import { TERMINATED } from '../results/state/revoked.js';
import type { ResultStore } from '../results/store.js';
import { requestAbort } from './abort.js';
import { locationsOnWorkers, type TaskLocator } from './locator.js';
import { FORGET_MS, Revocations } from './revocations.js';
import { REPLY_TIMEOUT_MS } from './list.js';

// Memos: the whole queue was searched; a returned message was taken off it; nothing shows the job.
const [SEARCHED, TAKEN, GONE] = ['searched', 'taken', 'gone'];
const GONE_PAUSE_MS = 60_000;
const MAX_GAP_MS = 30_000;

const RETURNED =
  'The job was stopped: a worker had put it back, or queued its next attempt, and the bridge took that off the queue.';

/** What this process knows of a cancel. Losing it costs one more look. */
interface Case {
  since: number;
  lookedAt: number;
  wantedAt: number;
  /** A message can be removed only once, so the fact is kept until an attempt's report is in the ledger. */
  removal?: Removal;
  missed?: boolean;
}

/**
 * One attempt to cancel a job; it is repeated until the job ends. Workers keep revokes in memory only, so
 * a job counts as stopped when a worker has dropped it, and not when one has heard of the revoke.
 */
export class Revoker {
  private readonly cases = new Map<string, Case>();
  private readonly revocations: Revocations;
  private readonly look = batched((jobs: JobRef[]) => this.finder.locate(jobs));

  constructor(
    private readonly broker: Broker,
    private readonly results: ResultStore | undefined,
    private readonly finder: TaskLocator,
  ) {
    this.revocations = new Revocations(broker, results?.revokeOverwritesResult ?? false);
  }

  async cancel(job: JobRef, options: CancelOptions): Promise<CancelReport> {
    const known = this.caseOf(job.token, options);
    await this.revocations.keep(job.token);
    // Workers that were told will not start the job, so there is less to see the longer none has joined.
    const since = Math.max(known.since, this.revocations.newcomerAt);
    if (Date.now() - known.lookedAt < Math.min((known.lookedAt - since) / 2, MAX_GAP_MS))
      return {
        outcome: 'requested',
        memo: options.memo,
        pauseMs: options.memo === GONE ? GONE_PAUSE_MS : undefined,
      };
    const report = await this.attempt(job, known, options);
    known.lookedAt = Date.now();
    return report;
  }

  private async attempt(job: JobRef, known: Case, options: CancelOptions): Promise<CancelReport> {
    const { token } = job;
    // A job that may not have started is taken off its queue before a worker can get it.
    if (job.status !== 'RUNNING' && (await this.remove(job, known, 'glance')) === 'untouched')
      return { outcome: 'removed' };
    const { search = {}, stored } = (await this.look(job)).get(token)!;
    const { place } = search;
    if (stored && isFinal(stored.status)) return { outcome: 'requested', memo: options.memo ?? SEARCHED };
    if (place) await options.seen?.(search);
    if (place?.at === 'running' && !options.abort) return this.stopRunning(job, place.worker!, options);

    await this.revocations.add(token);
    const queued = place?.at === 'queue' || search.blind?.some((spot) => spot.in === 'backlog');
    // Only the first attempt reads all of a long queue.
    if (
      queued &&
      (await this.remove(job, known, options.memo === undefined ? 'whole' : 'quick')) === 'untouched'
    )
      return { outcome: 'removed' };
    const asked = await requestAbort(this.results, token, { search, stored }, options);
    if (asked && (!known.removal || place?.at === 'running')) return asked;
    if (!known.removal) return this.waiting(job, known, search, options);
    // A message that came back from a job that was running may be a copy, with the job itself still at work.
    const alone = (!place || place.at === 'queue') && job.status !== 'RUNNING' && !hasSilent(search);
    return alone ? { outcome: 'stopped', message: RETURNED } : { outcome: 'requested', memo: TAKEN };
  }

  /** Nothing will ever end an untracked job that has gone, so it is told of, and seldom asked about again. */
  private waiting(
    job: JobRef,
    known: Case,
    { place, blind = [] }: LocateResult,
    { memo }: CancelOptions,
  ): CancelReport {
    const missedBefore = known.missed;
    // Until its time it can be in RabbitMQ's delay queues, where nothing shows it.
    const due = Date.now() >= (job.startsAt ?? 0);
    known.missed = due && !place && blind.every((spot) => spot.in === 'no control');
    if (job.tracked !== false || !known.missed || !missedBefore)
      return { outcome: 'requested', memo: memo === GONE && known.missed ? GONE : SEARCHED };
    const message =
      'No queue or worker that answers has it any more. It has probably run, unless a worker dropped it after this cancel.';
    return { outcome: 'requested', memo: GONE, message, pauseMs: GONE_PAUSE_MS };
  }

  private caseOf(token: string, { memo }: CancelOptions): Case {
    const now = Date.now();
    const known = this.cases.get(token) ?? { since: now, lookedAt: 0, wantedAt: now };
    if (memo === TAKEN) known.removal ??= 'returned';
    known.wantedAt = now;
    // Set anew, so that the map stays in the order of last use.
    this.cases.delete(token);
    this.cases.set(token, known);
    for (const [other, { wantedAt }] of this.cases) {
      if (now - wantedAt < FORGET_MS) break;
      this.cases.delete(other);
    }
    return known;
  }

  private async remove({ token, route }: JobRef, known: Case, depth: SearchDepth): Promise<Removal> {
    if (
      known.removal === 'untouched' ||
      route?.kept ||
      (route?.guessed && this.results?.revokeOverwritesResult)
    )
      return known.removal;
    return (known.removal = (await this.broker.remove?.(token, route as Route, depth)) ?? known.removal);
  }

  private async stopRunning(job: JobRef, worker: string, options: CancelOptions): Promise<CancelReport> {
    const memo = `running on ${worker}`;
    const report =
      options.memo === memo
        ? { outcome: 'requested' as const, memo }
        : await this.terminate(job, worker, memo, options);
    if (report === 'ended') return { outcome: 'requested', memo: SEARCHED };
    // This keeps a retry, or a copy that the broker delivered again, from starting on another worker.
    await this.revocations.add(job.token);
    if (options.terminate && options.memo !== memo) this.stopCopies(job.token, worker).catch(logAndIgnore);
    return report;
  }

  private async terminate(
    { token, tracked, route }: JobRef,
    worker: string,
    memo: string,
    { terminate }: CancelOptions,
  ): Promise<CancelReport | 'ended'> {
    if (!terminate)
      return {
        outcome: 'requested',
        memo,
        message: 'It is running, and its tool does not allow stopping it.',
      };
    const signalled = (answer: Json): boolean =>
      isObject(answer) && typeof answer.ok === 'string' && answer.ok.includes(token);
    const refused = (answer: Json): boolean => isObject(answer) && answer.error !== undefined;
    const { replies } = await this.broker.ask('revoke', termination(token), {
      timeoutMs: REPLY_TIMEOUT_MS,
      destination: [worker],
      until: (heard) => heard.replies.some(([, it]) => signalled(it) || refused(it)),
    });
    const answers = replies.map(([, answer]) => answer);
    if (answers.some(refused))
      return {
        outcome: 'requested',
        memo,
        message: `It is running on ${worker}, whose pool cannot stop a task.`,
      };
    // A stored result tells whether the task ended before the signal came. Other workers may write over it once told.
    const [stored] = (await this.results?.read([token])) ?? [];
    if (stored?.status === 'COMPLETED' || stored?.status === 'FAILED') return 'ended';
    const unrecorded = tracked === false || route?.callback === 'only';
    if (answers.some(signalled) && (unrecorded || stored?.status === 'CANCELLED'))
      return { outcome: 'stopped', message: TERMINATED };
    return { outcome: 'requested', memo: SEARCHED };
  }

  /** A job that outlasts the broker's visibility timeout can be running on several workers. */
  private async stopCopies(token: string, stopped: string): Promise<void> {
    const { replies } = await this.broker.ask(
      'query_task',
      { ids: [token] },
      { timeoutMs: REPLY_TIMEOUT_MS },
    );
    const destination = replies
      .filter(
        (reply) =>
          reply[0] !== stopped && locationsOnWorkers({ replies: [reply] }).get(token)?.at === 'running',
      )
      .map(([worker]) => worker);
    if (destination.length > 0)
      await this.broker.ask('revoke', termination(token), { timeoutMs: 0, destination });
  }
}

function termination(token: string): JsonObject {
  return { task_id: token, terminate: true, signal: 'SIGTERM' };
}

function hasSilent({ blind = [] }: LocateResult): boolean {
  return blind.some((spot) => spot.in === 'silent worker');
}
