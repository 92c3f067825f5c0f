import { repeatEvery } from '../common/time.js';
import { isOpen } from './state/phase.js';
import type { Job } from './job.js';
import { dueAt, REVISIT_MS, type Ledger } from './ledger/ledger.js';
import type { JobStore } from './store.js';

const SWEEP_MS = 1000;
/** With nothing due, a job that another process starts and leaves behind is found within this. */
const IDLE_MS = 15_000;
const SWEEP_BATCH = 500;
const SWEEP_BATCHES = 10;

interface Duties {
  before(): Promise<void>;
  /** Gets each job, up to date, whenever it is due. */
  tend(jobs: Job[]): Promise<void>;
}

/** Looks after every job, whether or not a process follows it or anyone asks. */
export class Sweeper {
  readonly stop = repeatEvery(SWEEP_MS, () => this.sweep());
  /** The last sweep found nothing, and this process has done nothing since. */
  private quiet = false;
  private rest: { from: number; until: number } | undefined;

  constructor(
    private readonly ledger: Ledger,
    private readonly records: JobStore,
    private readonly duties: Duties,
  ) {}

  /** This process has changed a job, which may be due soon. */
  wake(): void {
    this.quiet = false;
  }

  private async sweep(): Promise<void> {
    await this.duties.before();
    if (this.quiet && (await this.rests())) return;
    this.rest = undefined;
    this.quiet = true;
    for (let batch = 0; batch < SWEEP_BATCHES; batch++) {
      const { tokens, more } = await this.ledger.claimDue(SWEEP_BATCH);
      if (tokens.length > 0 || more) this.quiet = false;
      const jobs = await this.records.load(tokens);
      const usual = Date.now() + REVISIT_MS;
      const others = jobs.filter((job) => !isOpen(job) || dueAt(job) < usual);
      if (others.length > 0) await this.ledger.reschedule(others);
      await this.duties.tend(jobs);
      if (!more) return;
    }
  }

  private async rests(): Promise<boolean> {
    const now = Date.now();
    if (this.rest && now >= this.rest.from && now < this.rest.until) return true;
    const due = (await this.ledger.nextDue?.()) ?? now;
    // While a job may be open, another process can bring its time forward.
    this.rest = due - now > REVISIT_MS ? { from: now, until: Math.min(due, now + IDLE_MS) } : undefined;
    return due > now;
  }
}
