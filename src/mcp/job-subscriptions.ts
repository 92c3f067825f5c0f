import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { phaseOf } from '../jobs/state/phase.js';
import type { CallContext } from '../tools/strategy.js';

/** The jobs whose changes are pushed on one connection or event stream. */
export class JobSubscriptions {
  private readonly unsubscribers = new Map<string, () => void>();
  private closed = false;

  constructor(private readonly jobs: CallContext['jobs']) {}

  /** Calls `listener` with each change, until the job ends or `listener` returns false. A repeated key is ignored. */
  add(key: string, job: Job, listener: (job: Job) => boolean | void): void {
    if (this.closed || this.unsubscribers.has(key) || isFinal(job.status)) return;
    const unsubscribe = this.jobs.follow(job, (next) => {
      if (phaseOf(next) === 'evicted' || listener(next) === false || isFinal(next.status)) this.remove(key);
    });
    this.unsubscribers.set(key, unsubscribe);
  }

  remove(key: string): void {
    this.unsubscribers.get(key)?.();
    this.unsubscribers.delete(key);
  }

  close(): void {
    this.closed = true;
    for (const key of this.unsubscribers.keys()) this.remove(key);
  }
}
