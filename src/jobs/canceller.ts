import { CallError, TaskNotFound } from '../common/errors.js';
import { shrug } from '../common/time.js';
import type { TaskBackend } from './backend.js';
import { awaitsCancel, withCancelReport, withCancelRequest, type Job } from './job.js';
import type { Records } from './records.js';

const REPEAT_MS = 700;

/** Sees a cancel through. The wish is in the ledger, so any process can take it up. */
export class Canceller {
  private readonly attempts = new Map<string, Promise<Job>>();

  constructor(
    private readonly backend: TaskBackend,
    private readonly records: Records,
  ) {}

  async request(known: Job, binding: boolean): Promise<Job> {
    if (known.cancelMode === 'none')
      throw new CallError('invalid_arguments', `Jobs of ${known.tool} cannot be cancelled.`);
    const job = await this.records.change(known, (it, now) => withCancelRequest(it, binding, now));
    if (!job) throw new TaskNotFound(known.token);
    if (!awaitsCancel(job)) return job;
    const after = await this.attempt(job);
    return after.revision > job.revision ? after : job;
  }

  /** Tries again for those of these up-to-date jobs whose cancel is still unconfirmed. */
  repeat(jobs: Job[]): void {
    for (const job of jobs) if (awaitsCancel(job)) void this.attempt(job);
  }

  /** An attempt stands for a while after it ends, which spaces out the repeats. */
  private attempt(job: Job): Promise<Job> {
    let attempt = this.attempts.get(job.token);
    if (!attempt) {
      attempt = this.tell(job)
        .catch((error: unknown) => shrug(error) ?? job)
        .finally(() => setTimeout(() => this.attempts.delete(job.token), REPEAT_MS).unref());
      this.attempts.set(job.token, attempt);
    }
    return attempt;
  }

  private async tell(job: Job): Promise<Job> {
    const report = await this.backend.cancel(job, {
      terminate: job.cancelMode === 'terminate',
      memo: job.cancel?.memo,
    });
    return (await this.records.change(job, (it, now) => withCancelReport(it, report, now))) ?? job;
  }
}
