import { CallError, TaskNotFound } from '../common/errors.js';
import { logAndIgnore, withTimeout } from '../common/time.js';
import { hasPendingCancel, phaseOf } from './state/phase.js';
import { withExpiry } from './state/approval.js';
import type { CancelReport, TaskBackend } from './backend.js';
import { withAbort, withCancelReport, withCancelRequest, type Job } from './job.js';
import type { JobStore } from './store.js';
import { isFinal } from './status.js';
import { cancelSteps, type Change } from './workflow/cancel.js';
import { weigh } from './state/observe.js';

const GOES_ON =
  'Nothing was changed: if the job is queued it will still run, and if it is running it goes on.';
const REPEAT_MS = 700;
/** The caller waits this long for the first attempt, which then goes on without it. */
const PATIENCE_MS = 1500;

export interface CancelWish {
  binding?: boolean;
  /** A person, whom `cancel: false` does not hold back. */
  operator?: string;
}

/** Sees a cancel through. The wish is in the ledger, so any process can take it up. */
export class Canceller {
  private readonly attempts = new Map<string, Promise<Job>>();

  constructor(
    private readonly backend: TaskBackend,
    private readonly records: JobStore,
  ) {}

  async request(given: Job, { binding = false, operator }: CancelWish): Promise<Job> {
    const known = await this.withdraw(given, binding);
    if (known.uncancellable && (!isFinal(known.status) || phaseOf(known) === 'unresolved'))
      throw new CallError('invalid_arguments', `${known.uncancellable} ${GOES_ON}`);
    if (known.cancelMode === 'none' && operator === undefined) {
      if (isFinal(known.status)) return known;
      throw new CallError('invalid_arguments', `Jobs of ${known.tool} cannot be cancelled.`);
    }
    const job = await this.records.change(known, (it, now) => {
      const asked = withExpiry(withCancelRequest(it, binding, now), now);
      // A tool that agents may not cancel says nothing of whether its task can bear a signal.
      return asked !== it && it.cancelMode === 'none' ? { ...asked, cancelMode: 'revoke' } : asked;
    });
    if (!job) throw new TaskNotFound(known.token);
    if (!hasPendingCancel(job, Date.now())) return job;
    const after = await withTimeout(PATIENCE_MS, this.attempt(job));
    return after && after.revision > job.revision ? after : job;
  }

  /** Tries again for those of these up-to-date jobs whose cancel is unconfirmed. */
  repeat(jobs: Job[]): void {
    for (const job of jobs) if (hasPendingCancel(job, Date.now())) void this.attempt(job);
  }

  /** A request that has not been sent can always be taken back. */
  private async withdraw(known: Job, binding: boolean): Promise<Job> {
    if (phaseOf(known) !== 'awaiting_approval') return known;
    const edit = (job: Job, now: number): Job =>
      phaseOf(job) === 'awaiting_approval' ? withExpiry(withCancelRequest(job, binding, now), now) : job;
    return (await this.records.change(known, edit)) ?? known;
  }

  private attempt(job: Job): Promise<Job> {
    const attempt = this.attempts.get(job.token) ?? this.tell(job);
    this.attempts.set(job.token, attempt);
    return attempt;
  }

  /** An attempt stands for a while after it ends, which spaces out the repeats. */
  private async tell(known: Job): Promise<Job> {
    let job = known;
    const change: Change = async (edit) => (job = (await this.records.change(job, edit)) ?? job);
    const { flow } = job;
    const report = await (
      flow ? cancelSteps(this.backend, job, flow, change) : this.cancelTask(job, change)
    ).catch(logAndIgnore);
    const after =
      report &&
      (await this.records.change(job, (it, now) => withCancelReport(it, report, now)).catch(logAndIgnore));
    setTimeout(() => this.attempts.delete(job.token), report?.pauseMs ?? REPEAT_MS).unref();
    return after ?? job;
  }

  private cancelTask(job: Job, change: Change): Promise<CancelReport> {
    const record = (asked: boolean): Promise<unknown> => change((it) => withAbort(it, asked));
    return this.backend.cancel(job, {
      terminate: job.cancelMode === 'terminate',
      abort: job.cancelMode === 'abort' ? { asked: job.cancel?.aborted ?? false, record } : undefined,
      memo: job.cancel?.memo,
      seen: (search) => change((it, now) => weigh(it, [[it.token, { search }]], now)),
    });
  }
}
