import { batched } from '../../common/batch.js';
import type { Recipients, Broker } from '../brokers/broker.js';
import { ORIGIN } from '../messages/message.js';
import { listWorkers, isSameInstance, type WorkerInstance } from './list.js';

const ROLL_MS = 600;
/** How often the workers that do not answer are told, since any of them may have just started. */
const SILENT_MS = 2000;
/** A worker may have missed the first revoke while it reconnected, and can forget one after three hours. */
const REPEAT_MS = [5000, 3_600_000] as const;
/** A job that has not come up for this long is forgotten. */
export const FORGET_MS = 120_000;

interface Revocation {
  firstAt: number;
  toldAt: number;
  wantedAt: number;
}

/**
 * Keeps the workers aware of the jobs that they are to drop. They remember that in memory, so a new worker is told
 * at once, and those that were there ever more rarely.
 */
export class Revocations {
  /** When a worker last appeared. */
  newcomerAt = 0;
  private readonly jobs = new Map<string, Revocation>();
  private informed: WorkerInstance[] = [];
  private othersToldAt = 0;
  private roll: Promise<void> | undefined;
  private readonly tellAll = batched((tokens: string[]) => this.tell(tokens));

  /** `fragile`: a revoke could make a worker write over a result. */
  constructor(
    private readonly broker: Broker,
    private readonly fragile: boolean,
  ) {}

  has(token: string): boolean {
    return this.jobs.has(token);
  }

  /** Tells all workers, unless they have been told. */
  async add(token: string): Promise<void> {
    if (this.has(token)) return;
    await this.tellAll(token);
    const now = Date.now();
    this.jobs.set(token, { firstAt: now, toldAt: now, wantedAt: now });
  }

  /** Says that the job's cancel is still open, and resolves once the workers that need to be told have been. */
  async keep(token: string): Promise<void> {
    const job = this.jobs.get(token);
    if (!job) return;
    job.wantedAt = Date.now();
    this.roll ??= this.remind().finally(() => setTimeout(() => (this.roll = undefined), ROLL_MS).unref());
    await this.roll;
  }

  private async remind(): Promise<void> {
    const { runs, everyone } = await listWorkers(this.broker);
    const now = Date.now();
    for (const [token, { wantedAt }] of this.jobs) if (now - wantedAt > FORGET_MS) this.jobs.delete(token);

    const fresh = runs.filter((run) => !this.informed.some((known) => isSameInstance(known, run)));
    if (fresh.length > 0) this.newcomerAt = now;
    if (fresh.length > 0 || (!everyone && now - this.othersToldAt >= SILENT_MS)) {
      const except = runs.map(({ name }) => name).filter((name) => !fresh.some((run) => run.name === name));
      await this.tell([...this.jobs.keys()], { except });
      this.othersToldAt = now;
    }
    this.informed = runs;

    const [least, most] = REPEAT_MS;
    const due = [...this.jobs].filter(
      ([, { firstAt, toldAt }]) => now - toldAt >= Math.min(most, Math.max(least, 12 * (toldAt - firstAt))),
    );
    await this.tell(due.map(([token]) => token));
    for (const [, job] of due) job.toldAt = now;
  }

  /**
   * `hello` is how workers share revoked ids with each other, and touches no result backend. It also has them drop
   * the ids of more than three hours ago, anyone's, so it is used only where a revoke does more harm.
   */
  private async tell(tokens: string[], audience?: Recipients): Promise<void> {
    if (tokens.length === 0) return;
    const options = { timeoutMs: 0, ...audience };
    if (this.fragile) await this.broker.ask('hello', { from_node: ORIGIN, revoked: tokens }, options);
    // Without terminate: for a job that has not started, the threads pool would lose it without a trace.
    else await this.broker.ask('revoke', { task_id: tokens, terminate: false }, options);
  }
}
