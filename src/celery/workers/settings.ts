import type { RemoteControl } from '../brokers/broker.js';
import { askOne, listWorkers } from './list.js';

const TASK_OPTIONS_TTL_MS = 300_000;
const POOLS_TTL_MS = 60_000;

/** How workers and their tasks are set up, as far as that explains a missing job. The replies are cached. */
export class WorkerSettings {
  private readonly taskOptions = new Map<string, { lines: string[]; at: number }>();
  /** Whether each worker runs the prefork pool. */
  private pools = new Map<string, boolean>();
  private poolsReadAt = 0;

  constructor(private readonly control: RemoteControl) {}

  /** An option of a task, as Python's text. A queue's workers run the same code, so only `worker` is asked. */
  async taskOption(task: string, option: string, queue: string, worker: string): Promise<string | undefined> {
    const key = `${option} ${queue}`;
    if (Date.now() - (this.taskOptions.get(key)?.at ?? 0) > TASK_OPTIONS_TTL_MS) {
      const { replies } = await this.control.broadcast(
        'registered',
        { taskinfoitems: [option] },
        askOne(worker),
      );
      const lines = replies.flatMap(([, reply]) => reply).filter((line) => typeof line === 'string');
      if (replies.length > 0) this.taskOptions.set(key, { lines, at: Date.now() });
    }
    const prefix = `${task} [${option}=`;
    return this.taskOptions
      .get(key)
      ?.lines.find((line) => line.startsWith(prefix))
      ?.slice(prefix.length, -1);
  }

  /** Whether this worker kills a task at its time limit. */
  async enforcesTimeLimit(worker: string): Promise<boolean> {
    if (Date.now() - this.poolsReadAt > POOLS_TTL_MS)
      [this.pools, this.poolsReadAt] = [new Map(), Date.now()];
    if (!this.pools.has(worker)) {
      const { workers } = await listWorkers(this.control, worker);
      if (workers[0]) this.pools.set(worker, workers[0].isPrefork);
    }
    return this.pools.get(worker) ?? false;
  }
}
