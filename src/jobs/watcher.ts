import { batched, chunks } from '../common/batch.js';
import { logAndIgnore, repeatEvery, sleep } from '../common/time.js';
import { INTERVALS } from './intervals.js';
import type { Job } from './job.js';
import { asEvicted } from './state/end.js';
import { openTaskIds } from './state/observe.js';
import { isOpen } from './state/phase.js';
import { looksTheSame } from './state/task.js';
import { isFinal, type TaskInfo } from './status.js';
import type { Dependencies } from './store.js';

const BATCH_SIZE = 500;
const MAX_PENDING_STATES = 100;
/** With more jobs than this, each is polled less often, so that the load on the backend stays level. */
const MAX_JOBS_PER_POLL = 5000;
/** Beyond this many jobs, one that no call waits for is left to the reconciler. */
const MAX_JOBS_WITHOUT_LISTENERS = 2000;
/** Writing a workflow costs as much as it has steps, so its writes are spaced out in proportion. */
const WRITE_GAP_MS_PER_STEP = 0.2;

export type Listener = (job: Job) => void;

interface Watched {
  job: Job;
  listeners: Listener[];
  /** The job is watched until then even with no listener. */
  until: number;
  /** The tasks whose states the backend pushes. */
  taskIds: string[];
  /** The job's start is still running, so there is nothing to poll yet. */
  publishing: boolean;
  /** Pushed states wait here, and are recorded in order. */
  pendingStates: TaskInfo[];
  lastWrite?: Promise<unknown>;
  nextWriteAt?: number;
}

/** Tells waiting calls of their jobs' changes. Pushed states make that fast, and a batched poll makes it reliable. */
export class Watcher {
  /** Called with each batch of polled jobs, and with those of them that a call waits for. */
  onPoll: (jobs: Job[], awaited: Job[]) => void = () => {};
  private readonly byToken = new Map<string, Watched>();
  private readonly byStepId = new Map<string, Watched>();
  private readonly stopPolling: () => void;
  /** The tokens that the current pass over all watched jobs has yet to poll. */
  private unpolled: string[] = [];

  constructor(private readonly deps: Dependencies) {
    this.stopPolling = repeatEvery(
      deps.backend.rereadMs ?? INTERVALS.watcher.poll,
      () => this.poll(),
      deps.clock,
    );
    deps.events.on('seen', (job) => this.notify(job));
  }

  /** Calls `listener` with each change after `job`, up to the final one. Returns a function that unsubscribes. */
  subscribe(job: Job, listener: Listener): () => void {
    if (!isOpen(job)) return () => {};
    const entry = this.add(job);
    entry.listeners = [...entry.listeners, listener];
    if (entry.job.revision > job.revision) {
      const latest = entry.job;
      queueMicrotask(() => entry.job === latest && entry.listeners.includes(listener) && listener(latest));
    }
    return () => {
      entry.listeners = entry.listeners.filter((other) => other !== listener);
      this.removeIfIdle(entry);
    };
  }

  /** Watches a job that no call waits for, so that its end is recorded before its result can expire. */
  watch(job: Job): void {
    if (isOpen(job) && this.hasRoom())
      this.add(job).until = this.deps.clock.now() + INTERVALS.watcher.watchFor;
  }

  /**
   * Subscribes to a new job while it is being written and published, which saves the read that must otherwise follow a
   * subscription. Call the returned function when the start is over, with the job if it was started. It returns the
   * job's latest revision, since a quick task can finish before its start does.
   */
  watchBeforePublish(job: Job): (started?: Job) => Job | undefined {
    if (!this.deps.backend.watchesBeforeDispatch || job.approval || !isOpen(job) || !this.hasRoom())
      return (started) => started;
    const entry = this.add(job);
    entry.publishing = true;
    return (started) => {
      entry.publishing = false;
      if (!started) this.removeIfIdle(entry);
      return started && entry.job.revision > started.revision ? entry.job : started;
    };
  }

  /** Takes a state that the backend pushed. Resolves once the ledger holds it. */
  async push(state: TaskInfo): Promise<void> {
    const entry = this.entryOf(state.token);
    if (!entry) return;
    // Mere progress is left to the next poll when nobody listens or the ledger cannot keep up.
    const skipProgress = entry.listeners.length === 0 || entry.pendingStates.length >= MAX_PENDING_STATES;
    if (skipProgress && state.status === entry.job.status) return;
    entry.pendingStates.push(state);
    const write = (): Promise<void> => this.writePending(entry);
    entry.lastWrite = entry.lastWrite?.then(write, write) ?? write();
    await entry.lastWrite;
  }

  close(): void {
    this.stopPolling();
    this.byToken.clear();
    this.byStepId.clear();
  }

  /** A single task's states are written one by one, so that listeners see each. A workflow's share a write. */
  private async writePending(entry: Watched): Promise<void> {
    const { store, clock } = this.deps;
    if (entry.pendingStates.length === 0) return;
    const gapMs = entry.taskIds.length * WRITE_GAP_MS_PER_STEP;
    const waitMs = Math.min(gapMs, (entry.nextWriteAt ?? 0) - clock.now());
    if (waitMs >= 1) await sleep(waitMs, clock);
    const { flow } = entry.job;
    if (flow) entry.nextWriteAt = clock.now() + gapMs;
    await store.record(entry.job, entry.pendingStates.splice(0, flow ? Infinity : 1), 'pushed');
  }

  private hasRoom(): boolean {
    return this.byToken.size < MAX_JOBS_WITHOUT_LISTENERS;
  }

  private entryOf(taskId: string): Watched | undefined {
    return this.byToken.get(taskId) ?? this.byStepId.get(taskId);
  }

  private add(job: Job): Watched {
    const existing = this.byToken.get(job.token);
    if (existing) return existing;
    const entry: Watched = {
      job,
      listeners: [],
      until: 0,
      taskIds: [],
      publishing: false,
      pendingStates: [],
    };
    this.byToken.set(job.token, entry);
    this.setTaskIds(entry, openTaskIds(job));
    return entry;
  }

  private remove(entry: Watched): void {
    if (this.byToken.get(entry.job.token) !== entry) return;
    this.byToken.delete(entry.job.token);
    this.setTaskIds(entry, []);
  }

  private removeIfIdle(entry: Watched): void {
    if (entry.listeners.length === 0 && entry.until < this.deps.clock.now()) this.remove(entry);
  }

  private setTaskIds(entry: Watched, taskIds: string[]): void {
    for (const id of entry.taskIds) this.byStepId.delete(id);
    if (entry.job.flow) for (const id of taskIds) this.byStepId.set(id, entry);
    void this.syncSubscriptions([...entry.taskIds, ...taskIds]);
    entry.taskIds = taskIds;
  }

  /** Subscribes to the ids that are watched, and unsubscribes from the others. */
  private readonly syncSubscriptions = batched(async (changedIds: string[][]) => {
    const { backend, store } = this.deps;
    const ids = [...new Set(changedIds.flat())];
    const unwanted = ids.filter((id) => !this.entryOf(id));
    const wanted = ids.filter((id) => this.entryOf(id));
    for (const part of chunks(unwanted, BATCH_SIZE)) backend.unwatch?.(part).catch(logAndIgnore);
    for (const part of chunks(wanted, BATCH_SIZE)) {
      await backend.watch?.(part).catch(logAndIgnore);
      // The read follows the subscription, so that no state can fall between the two.
      const entries = new Set(part.flatMap((id) => this.entryOf(id) ?? []));
      const jobs = [...entries].filter(({ publishing }) => !publishing).map(({ job }) => job);
      if (jobs.length > 0) await store.refresh(jobs).catch(logAndIgnore);
    }
  });

  private notify(job: Job): void {
    const entry = this.byToken.get(job.token);
    if (!entry || job.revision <= entry.job.revision) return;
    const before = entry.job;
    entry.job = job;
    // A job with `follow` has just learned of more tasks.
    if (job.flow?.ids?.join() !== before.flow?.ids?.join())
      this.setTaskIds(entry, [job.token, ...openTaskIds(job)]);
    if (!looksTheSame(before, job)) for (const listener of entry.listeners) listener(job);
    if (isFinal(job.status)) this.remove(entry);
  }

  /** Reads the ledger as well as the backend, since another process may have changed a job. */
  private async poll(): Promise<void> {
    if (this.unpolled.length === 0) this.unpolled = [...this.byToken.keys()];
    for (const part of chunks(this.unpolled.splice(0, MAX_JOBS_PER_POLL), BATCH_SIZE)) {
      const entries = part
        .flatMap((token) => this.byToken.get(token) ?? [])
        .filter(({ publishing }) => !publishing);
      const jobs = await this.deps.store.load(entries.map(({ job }) => job.token));
      const present = new Set(jobs.map((job) => job.token));
      // The entries' own copies, so that a queue of awaited jobs takes no more memory.
      const awaited = entries.filter(({ listeners, job }) => listeners.length > 0 && present.has(job.token));
      this.onPoll(
        jobs,
        awaited.map(({ job }) => job),
      );
      for (const entry of entries) {
        if (present.has(entry.job.token)) this.removeIfIdle(entry);
        else this.reportEvicted(entry);
      }
    }
  }

  private reportEvicted(entry: Watched): void {
    if (isFinal(entry.job.status)) return;
    this.remove(entry);
    for (const listener of entry.listeners) listener(asEvicted(entry.job));
  }
}
