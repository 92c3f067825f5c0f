import type { BroadcastOptions, RemoteControl } from '../brokers/broker.js';
import { askOne, listWorkers, REPLY_TIMEOUT_MS } from './list.js';

const TASK_OPTIONS_TTL_MS = 300_000;
const POOLS_TTL_MS = 60_000;

/** How workers and their tasks are set up, as far as that explains a missing job. The replies are cached. */
export class WorkerSettings {
  private readonly taskOptions = new Map<string, { lines: string[]; at: number }>();
  /** Whether each worker runs the prefork pool. */
  private readonly pools = new Map<string, boolean>();
  private poolsReadAt = 0;

  constructor(private readonly control: RemoteControl) {}

  /** A queue's workers run the same code, so only `worker` is asked. */
  async hasRateLimit(task: string, queue: string, worker: string): Promise<boolean> {
    const lines = await this.registered('rate_limit', queue, askOne(worker));
    return lines.some((line) => line.startsWith(`${task} [rate_limit=`));
  }

  /** Whether the task is known to have Celery's `trail` option on. Without a name, every registered task must. */
  async recordsChildren(task: string | undefined): Promise<boolean> {
    const all = await this.registered('trail', '', { timeoutMs: REPLY_TIMEOUT_MS });
    const lines = task === undefined ? all : all.filter((line) => line.startsWith(`${task} [`));
    return lines.length > 0 && lines.every((line) => line.endsWith('[trail=True]'));
  }

  /** Whether this worker kills a task at its time limit. */
  async enforcesTimeLimit(worker: string): Promise<boolean> {
    if (Date.now() - this.poolsReadAt > POOLS_TTL_MS) {
      this.pools.clear();
      this.poolsReadAt = Date.now();
    }
    if (!this.pools.has(worker)) {
      const { workers } = await listWorkers(this.control, worker);
      if (workers[0]) this.pools.set(worker, workers[0].isPrefork);
    }
    return this.pools.get(worker) ?? false;
  }

  /** The lines of `inspect registered`, such as `tasks.add [rate_limit=10/m]`. */
  private async registered(option: string, queue: string, options: BroadcastOptions): Promise<string[]> {
    const key = `${option} ${queue}`;
    if (Date.now() - (this.taskOptions.get(key)?.at ?? 0) > TASK_OPTIONS_TTL_MS) {
      const { replies } = await this.control.broadcast('registered', { taskinfoitems: [option] }, options);
      const lines = replies.flatMap(([, reply]) => reply).filter((line) => typeof line === 'string');
      if (replies.length > 0) this.taskOptions.set(key, { lines: [...new Set(lines)], at: Date.now() });
    }
    return this.taskOptions.get(key)?.lines ?? [];
  }
}
