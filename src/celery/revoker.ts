import { batched } from '../common/batch.js';
import { isObject, stringifyJson } from '../common/json.js';
import type { CancelOptions, CancelReport, JobRef } from '../jobs/backend.js';
import { isFinal } from '../jobs/status.js';
import type { Broker } from './brokers/broker.js';
import { ANSWER_MS, type Place } from './census.js';
import type { ResultStore } from './results/store.js';
import type { Route } from './routing.js';
import type { Whereabouts } from './whereabouts.js';

/** The memo of an attempt that has searched the whole queue. */
const SEARCHED = 'searched';

/**
 * One attempt to cancel a job; it is repeated until the job ends. Workers keep revokes in memory only, so
 * a job counts as stopped when a worker has dropped it, and not when one has heard of the revoke.
 */
export class Revoker {
  private readonly survey = batched((jobs: JobRef[]) => this.whereabouts.survey(jobs));
  // Without terminate: for a job that has not started, the threads pool would lose it without a trace.
  private readonly flag = batched((tokens: string[]) =>
    this.broker.ask('revoke', { task_id: tokens, terminate: false }, { timeoutMs: 0 }),
  );

  constructor(
    private readonly broker: Broker,
    private readonly results: ResultStore | undefined,
    private readonly whereabouts: Whereabouts,
  ) {}

  async cancel(job: JobRef, options: CancelOptions): Promise<CancelReport> {
    const { token } = job;
    const removal = await this.broker.remove?.(token, job.route as Route, options.memo === undefined);
    if (removal === 'untouched') return { outcome: 'removed' };

    const { place, stored } = (await this.survey(job)).get(token)!;
    const pending: CancelReport = { outcome: 'requested', memo: options.memo ?? SEARCHED };
    if (stored && isFinal(stored.status)) return pending;
    if (place.at === 'worker' && place.state === 'active') return this.terminate(job, place, options);
    if (removal === 'returned' && place.at !== 'worker' && place.at !== 'silent')
      return { outcome: 'stopped' };
    if (this.whereabouts.isSettled(token, place) && this.whereabouts.wasDropped(place, stored))
      return { outcome: 'stopped' };
    // A silent worker may be running the job, and would hear the revoke just after storing its result.
    if (!(this.results?.fragile && place.at === 'silent')) await this.flag(token);
    return pending;
  }

  private async terminate(
    job: JobRef,
    { worker, pid }: Place & { at: 'worker' },
    options: CancelOptions,
  ): Promise<CancelReport> {
    const memo = `${worker} ${stringifyJson(pid)}`;
    if (!options.terminate)
      return {
        outcome: 'requested',
        memo,
        message: 'It is running, and its tool does not allow stopping it.',
      };
    if (options.memo === memo) return { outcome: 'requested', memo };

    const args = { task_id: job.token, terminate: true, signal: 'SIGTERM' };
    const { byWorker } = await this.broker.ask('revoke', args, {
      timeoutMs: ANSWER_MS,
      enough: (heard) => heard.has(worker),
    });
    const answer = byWorker.get(worker);
    if (!isObject(answer)) return { outcome: 'requested', memo: SEARCHED };
    if (answer.error)
      return {
        outcome: 'requested',
        memo,
        message: `It is running on ${worker}, whose pool cannot stop a task.`,
      };
    // Where a result is stored, that tells whether the task ended before the signal came.
    const signalled = typeof answer.ok === 'string' && answer.ok.includes(job.token);
    return signalled && job.tracked === false ? { outcome: 'stopped' } : { outcome: 'requested', memo };
  }
}
