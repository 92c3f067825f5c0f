import type { LocateResult, TaskState } from '../../src/jobs/observation.js';
import { isFinal } from '../../src/jobs/status.js';
import { tasksOf, type JobRecord, type TaskRecord } from './history.js';
import type { World } from './world.js';

export interface Worker {
  readonly name: string;
  /** Each running task, with the function that clears its timer. */
  readonly running: Map<TaskRecord, () => void>;
  /** In memory only, as in Celery. */
  readonly revoked: Set<string>;
  /** A `silent` worker runs tasks and answers no remote control. */
  state: 'up' | 'silent' | 'down';
}

const QUEUE = 'celery';

/** The broker, the workers and the result backend. Workers acknowledge early, so a crash loses their running tasks. */
export class Celery {
  readonly workers: Worker[];
  readonly results = new Map<string, TaskState>();
  readonly subscribers = new Set<(state: TaskState) => void>();
  /** Workers cannot reach the result backend. */
  losesResults = false;
  private readonly queue: TaskRecord[] = [];
  private readonly concurrency: number;

  constructor(private readonly world: World) {
    this.concurrency = world.random.between(6, 24);
    this.workers = ['a', 'b'].map((name) => ({ name, running: new Map(), revoked: new Set(), state: 'up' }));
  }

  publish(job: JobRecord): void {
    this.world.checks.onPublish(job);
    job.publishedAt = this.world.clock.now();
    const task = job.stages[0]![0]!;
    if (job.tool.countdown) this.schedule(task, job.tool.countdown * 1000);
    else this.enqueue(task);
  }

  /** What `query_task` and a search of the queue show. */
  locate(task: TaskRecord): LocateResult {
    const worker = this.workerOf(task);
    const queue = { queue: QUEUE, length: this.queue.length };
    const searchable = this.world.broker === 'redis';
    if (worker?.state === 'up') return { place: { at: 'running', worker: worker.name } };
    if (task.state === 'scheduled') return { place: { at: 'scheduled' } };
    if (task.state === 'queued' && searchable) return { place: { at: 'queue', ...queue } };
    if (worker) task.job.unknownCause = 'its worker was silent';
    if (task.state === 'queued') task.job.unknownCause = 'its queue cannot be searched';
    if (this.workers.some(({ state }) => state === 'silent')) return { blind: [{ in: 'silent worker' }] };
    return { blind: searchable || queue.length === 0 ? [] : [{ in: 'queue', ...queue }] };
  }

  /** Takes the task's message off the queue, if it is there. */
  remove(task: TaskRecord): boolean {
    if (task.state !== 'queued' || this.world.broker !== 'redis') return false;
    this.queue.splice(this.queue.indexOf(task), 1);
    this.setState(task, 'removed');
    return true;
  }

  revoke(task: TaskRecord): void {
    for (const worker of this.workers) if (worker.state === 'up') worker.revoked.add(task.id);
  }

  terminate(task: TaskRecord): boolean {
    if (this.workerOf(task)?.state !== 'up') return false;
    this.finish(task, 'revoked');
    return true;
  }

  crash(worker: Worker): void {
    worker.state = 'down';
    worker.revoked.clear();
    for (const [task, clearTimer] of worker.running) {
      clearTimer();
      this.setState(task, 'lost');
      task.job.unknownCause = 'its worker crashed';
    }
    worker.running.clear();
  }

  /** Has the workers take messages while they have free slots. */
  consume(): void {
    while (this.queue.length > 0) {
      const free = this.workers.filter(
        ({ state, running }) => state !== 'down' && running.size < this.concurrency,
      );
      if (free.length === 0) return;
      const [worker, task] = [this.world.random.pick(free), this.queue.shift()!];
      if (worker.revoked.has(task.id)) this.finish(task, 'revoked');
      else this.run(worker, task);
    }
  }

  private enqueue(task: TaskRecord): void {
    this.setState(task, 'queued');
    this.queue.push(task);
    this.consume();
  }

  private schedule(task: TaskRecord, ms: number): void {
    task.delivered = true;
    this.setState(task, 'scheduled');
    this.world.clock.setTimeout(() => this.enqueue(task), ms);
  }

  private run(worker: Worker, task: TaskRecord): void {
    const { random, clock, checks } = this.world;
    checks.onTaskStart(task);
    task.startedAt = clock.now();
    task.delivered = true;
    this.setState(task, 'running');
    const work = (stepsLeft: number): void => {
      // Only some tasks report progress, and the others stay PENDING until they end.
      if (random.chance(0.3)) this.store(task, { status: 'RUNNING', progress: 1 / (stepsLeft + 1) });
      const next = (): void =>
        stepsLeft > 1 && !task.abortRequested ? work(stepsLeft - 1) : this.endAttempt(task);
      worker.running.set(task, clock.setTimeout(next, random.between(1, stepMs)));
    };
    const [steps, stepMs] = random.chance(0.05) ? [8, 8000] : [1, 2000];
    work(steps);
  }

  private endAttempt(task: TaskRecord): void {
    const { random, checks } = this.world;
    checks.onTaskEnd(task);
    if (task.abortRequested) return this.finish(task, 'aborted');
    if (!random.chance(0.05)) return this.finish(task, random.chance(0.1) ? 'failed' : 'succeeded');
    const retryMs = random.between(100, 4000);
    this.workerOf(task)?.running.delete(task);
    this.store(task, { status: 'RETRYING', retryMs });
    this.schedule(task, retryMs);
    this.consume();
  }

  private finish(task: TaskRecord, state: 'succeeded' | 'aborted' | 'failed' | 'revoked'): void {
    const running = this.workerOf(task)?.running;
    running?.get(task)!();
    running?.delete(task);
    this.setState(task, state);
    const failure = { status: 'FAILED', error: { code: 'task_failed', message: task.id } } as const;
    if (state === 'failed') this.store(task, failure);
    else
      this.store(
        task,
        state === 'revoked' ? { status: 'CANCELLED' } : { status: 'COMPLETED', result: task.id },
      );

    const { stages } = task.job;
    const index = stages.findIndex((stage) => stage.includes(task));
    if (stages[index]!.every((member) => member.state === 'succeeded'))
      for (const next of stages[index + 1] ?? []) this.enqueue(next);
    // Celery records a failure or a revoke as the failure of the rest of the chain too.
    else if (state !== 'succeeded' && stages[index]!.length === 1)
      for (const later of tasksOf(task.job)) if (later.state === 'unsent') this.store(later, failure);
    this.consume();
  }

  private store(task: TaskRecord, fields: Omit<TaskState, 'token'>): void {
    if (task.job.tool.ignoreResult) return;
    if (this.losesResults) {
      if (isFinal(fields.status)) task.job.unknownCause = 'its result was lost';
      return;
    }
    const state = { token: task.id, ...fields };
    if (isFinal(state.status)) task.storedAt = this.world.clock.now();
    this.results.set(task.id, state);
    for (const subscriber of this.subscribers) subscriber(state);
  }

  private workerOf(task: TaskRecord): Worker | undefined {
    return this.workers.find(({ running }) => running.has(task));
  }

  private setState(task: TaskRecord, state: TaskRecord['state']): void {
    task.state = state;
    this.world.trace(task.id, `task ${state}`);
  }
}
