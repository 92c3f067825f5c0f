import { repeatEvery } from '../../common/time.js';
import type { Approvals } from '../approvals.js';
import { runCancelAttempt } from '../cancel.js';
import { INTERVALS } from '../intervals.js';
import type { Job } from '../job.js';
import { dueAt } from '../ledger/ledger.js';
import { hasPendingCancel, isOpen } from '../state/phase.js';
import type { Dependencies } from '../store.js';
import type { Watcher } from '../watcher.js';
import type { LocateQueue } from './locate-queue.js';

const JOBS_PER_LEASE = 500;
const LEASES_PER_TICK = 10;

/**
 * Does all background work on jobs, whether or not a call waits for them. The ledger keeps the time at which each job
 * is next due (`dueAt`), and leases a due job to one process. So replicas share the work, and a job is finished even if
 * the process that started it has died. All intervals are in ../intervals.ts.
 */
export class Reconciler {
  /** Called with the due jobs before their states are read, so also while the result backend is down. */
  onLease: (jobs: Job[]) => void = () => {};
  private readonly stopTicking: () => void;
  /** Each job's latest attempt, kept until the next one is allowed. */
  private readonly cancelAttempts = new Map<string, Promise<Job>>();
  /** Writes that a failed start needs, and that the ledger did not take at the time. */
  private readonly deferredWrites = new Set<() => Promise<unknown>>();
  /** The last tick found no due job, and this process has started or cancelled none since. */
  private idle = false;
  private pause: { from: number; until: number } | undefined;

  constructor(
    private readonly deps: Dependencies,
    private readonly watcher: Watcher,
    private readonly locateQueue: LocateQueue,
    private readonly approvals: Approvals,
  ) {
    this.stopTicking = repeatEvery(INTERVALS.reconciler.tick, () => this.tick(), deps.clock);
    deps.events.on('action', () => this.wake());
    watcher.onPoll = (jobs, awaited) => {
      for (const job of jobs) void this.attemptCancel(job);
      locateQueue.addAwaited(awaited);
    };
  }

  /** Attempts the job's cancel, if it has an unconfirmed one. Within `cancel.minGap`, returns the previous attempt. */
  attemptCancel(job: Job): Promise<Job> | undefined {
    const { clock } = this.deps;
    if (!hasPendingCancel(job, clock.now())) return undefined;
    const attempt =
      this.cancelAttempts.get(job.token) ??
      runCancelAttempt(this.deps, job).then(({ job: after, pauseMs = INTERVALS.cancel.minGap }) => {
        clock.setTimeout(() => this.cancelAttempts.delete(job.token), pauseMs, true);
        return after;
      });
    this.cancelAttempts.set(job.token, attempt);
    return attempt;
  }

  /** Has the next tick query the ledger, even after an idle time. */
  wake(): void {
    this.idle = false;
  }

  /** Repeats the write on each tick until it succeeds. */
  writeLater(write: () => Promise<unknown>): void {
    this.deferredWrites.add(write);
  }

  stop(): void {
    this.stopTicking();
  }

  private async tick(): Promise<void> {
    const { ledger, store } = this.deps;
    for (const write of this.deferredWrites) {
      this.deferredWrites.delete(write);
      // A write that times out may still take effect, so the next tick begins with another.
      await write().catch((error: unknown) => {
        this.writeLater(write);
        throw error;
      });
    }
    if (this.idle && (await this.nothingIsDue())) return;
    this.pause = undefined;
    this.idle = true;
    for (let lease = 0; lease < LEASES_PER_TICK; lease++) {
      const { tokens, more } = await ledger.leaseDue(JOBS_PER_LEASE);
      if (tokens.length > 0 || more) this.idle = false;
      const leased = await store.read(tokens);
      this.onLease(leased);
      // Refreshing reads each job's state, and so records outcomes, late outcomes and expired requests.
      await this.reconcile(await store.refresh(leased));
      if (!more) return;
    }
  }

  private async reconcile(jobs: Job[]): Promise<void> {
    const now = this.deps.clock.now();
    // The lease has already made each job due again after `revisit`, which suits most open jobs.
    const toReschedule = jobs.filter(
      (job) => !isOpen(job) || dueAt(job, now) < now + INTERVALS.reconciler.revisit,
    );
    if (toReschedule.length > 0) await this.deps.ledger.reschedule(toReschedule);
    for (const job of jobs) {
      void this.attemptCancel(job);
      // The watcher's faster poll retries a recent cancel, even one from a process that has exited.
      if (job.cancel && now - job.cancel.at < INTERVALS.watcher.watchFor) this.watcher.watch(job);
    }
    this.locateQueue.addDue(jobs);
    for (const job of jobs) await this.approvals.resume(job);
  }

  /** Spares an idle Redis a query on each tick. */
  private async nothingIsDue(): Promise<boolean> {
    const now = this.deps.clock.now();
    if (this.pause && now >= this.pause.from && now < this.pause.until) return true;
    const nextDue = (await this.deps.ledger.nextDue?.()) ?? now;
    // A job that is due within `revisit` may be open, and another process can bring its time forward.
    const { revisit, idle } = INTERVALS.reconciler;
    this.pause = nextDue - now > revisit ? { from: now, until: Math.min(nextDue, now + idle) } : undefined;
    return nextDue > now;
  }
}
