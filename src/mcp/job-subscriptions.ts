import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { phaseOf } from '../jobs/state/phase.js';
import type { CallContext } from '../tools/strategy.js';

/** The jobs that one connection or subscription is told about. They all end with it. */
export class JobSubscriptions {
  private readonly stops = new Map<string, () => void>();
  private closed = false;

  constructor(private readonly jobs: CallContext['jobs']) {}

  /** Calls `tell` with each change until the job ends or `tell` returns false. A key is followed only once. */
  add(key: string, job: Job, tell: (job: Job) => boolean | void): void {
    if (this.closed || this.stops.has(key) || isFinal(job.status)) return;
    const stop = this.jobs.follow(job, (next) => {
      if (phaseOf(next) === 'evicted' || tell(next) === false || isFinal(next.status)) this.remove(key);
    });
    this.stops.set(key, stop);
  }

  remove(key: string): void {
    this.stops.get(key)?.();
    this.stops.delete(key);
  }

  close(): void {
    this.closed = true;
    for (const key of this.stops.keys()) this.remove(key);
  }
}
