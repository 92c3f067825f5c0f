import { setTimeout as sleep } from 'node:timers/promises';
import { batched, chunks } from '../common/batch.js';
import { repeatEvery, logAndIgnore } from '../common/time.js';
import { isOpen } from './state/phase.js';
import type { TaskBackend } from './backend.js';
import { sameState, vanished, type Job } from './job.js';
import type { JobStore } from './store.js';
import { isFinal, type TaskInfo } from './status.js';
import { openIds } from './state/observe.js';

const REREAD_MS = 1000;
const BATCH = 500;
const MAX_BACKLOG = 100;
/** With more jobs than this, each is read less often, so that the load on the backend stays level. */
const REREADS_PER_ROUND = 5000;
/** Jobs that nobody waits on are followed within these bounds; the sweeper has the rest. */
const UNATTENDED_JOBS = 2000;
const UNATTENDED_MS = 600_000;
/** A write of a flow costs as much as it has steps, so a write for each step would cost their square. */
const STEPS_PER_MS_OF_PAUSE = 5;

export type Listener = (job: Job) => void;

/** A job that is followed before it is sent. */
export interface Expected {
  /** Takes the job that the start gave, if any. If it is this one, gives the newest that is known of it. */
  settle(started: Job | undefined): Job | undefined;
}

interface Followed {
  job: Job;
  listeners: Listener[];
  /** Followed until then even with no listener. */
  until: number;
  /** Pushed states are recorded one after another. */
  writing?: Promise<unknown>;
  nextWriteAt?: number;
  /** Those that wait for their turn. */
  backlog: TaskInfo[];
  /** The tasks whose states are pushed. */
  ids: string[];
  /** Its start is under way, so there is nothing to read yet. */
  unsent: boolean;
}

/** Follows the jobs that someone waits on. Pushed states make it fast; a batched re-read makes it correct. */
export class Watcher {
  private readonly followed = new Map<string, Followed>();
  /** By the ids of steps. */
  private readonly flows = new Map<string, Followed>();
  private readonly stop: () => void;
  private turn: string[] = [];

  // Subscribing comes before reading, so that no state can fall between the two.
  private readonly subscribe = batched(async (lists: string[][]) => {
    const ids = lists.flat();
    const wanted = new Set(ids.filter((id) => this.entryOf(id)));
    const unwanted = ids.filter((id) => !wanted.has(id));
    for (const part of chunks(unwanted, BATCH)) this.backend.unwatch?.(part).catch(logAndIgnore);
    for (const part of chunks([...wanted], BATCH)) {
      await this.backend.watch?.(part).catch(logAndIgnore);
      const entries = new Set(part.flatMap((id) => this.entryOf(id) ?? []));
      const jobs = [...entries].filter(({ unsent }) => !unsent).map(({ job }) => job);
      if (jobs.length > 0) await this.records.refresh(jobs).catch(logAndIgnore);
    }
  });

  constructor(
    private readonly records: JobStore,
    private readonly backend: TaskBackend,
    /** Told of each batch that was read again, and of those in it that someone waits on. */
    private readonly onReread: (jobs: Job[], awaited: Job[]) => void,
  ) {
    this.stop = repeatEvery(backend.rereadMs ?? REREAD_MS, () => this.reread());
    records.onSeen = (job) => this.announce(job);
  }

  /** Calls `listener` with each change after `job`, up to the final one. Returns the way to stop. */
  follow(job: Job, listener: Listener): () => void {
    if (!isOpen(job)) return () => {};
    const entry = this.add(job);
    entry.listeners = [...entry.listeners, listener];
    if (entry.job.revision > job.revision) {
      const latest = entry.job;
      queueMicrotask(() => entry.job === latest && entry.listeners.includes(listener) && listener(latest));
    }
    return () => {
      entry.listeners = entry.listeners.filter((other) => other !== listener);
      this.dropIfIdle(entry);
    };
  }

  /** Follows a job with nobody waiting, to record its end before its result expires, or to repeat its cancel. */
  attend(job: Job): void {
    if (!isOpen(job) || this.followed.size >= UNATTENDED_JOBS) return;
    this.add(job).until = Date.now() + UNATTENDED_MS;
  }

  /** Subscribes while the job is being recorded and sent, which spares the read that would follow. */
  expect(job: Job): Expected | undefined {
    if (
      !this.backend.watchesBeforeDispatch ||
      job.approval ||
      !isOpen(job) ||
      this.followed.size >= UNATTENDED_JOBS
    )
      return undefined;
    const entry = this.add(job);
    entry.unsent = true;
    return {
      settle: (started) => {
        entry.unsent = false;
        if (started?.token === job.token) return entry.job.revision > started.revision ? entry.job : started;
        this.dropIfIdle(entry);
        return undefined;
      },
    };
  }

  /** Takes a state that the backend pushed. Resolves once the ledger holds it. */
  async report(info: TaskInfo): Promise<void> {
    const entry = this.entryOf(info.token);
    if (!entry) return;
    // Mere progress is left to the next re-read when nobody is listening or the ledger cannot keep up.
    if (
      info.status === entry.job.status &&
      (entry.listeners.length === 0 || entry.backlog.length >= MAX_BACKLOG)
    )
      return;
    entry.backlog.push(info);
    const write = async (): Promise<unknown> => {
      const pause = (entry.nextWriteAt ?? 0) - performance.now();
      if (pause >= 1 && entry.backlog.length > 0) await sleep(pause);
      // Each state of one task is told, and the steps of a flow share a write.
      const states = entry.backlog.splice(0, entry.job.flow ? Infinity : 1);
      if (states.length === 0) return undefined;
      if (entry.job.flow) entry.nextWriteAt = performance.now() + entry.ids.length / STEPS_PER_MS_OF_PAUSE;
      return this.records.observe(entry.job, states);
    };
    await (entry.writing = entry.writing?.then(write, write) ?? write());
  }

  close(): void {
    this.stop();
    this.followed.clear();
    this.flows.clear();
  }

  private add(job: Job): Followed {
    let entry = this.followed.get(job.token);
    if (!entry) {
      entry = { job, listeners: [], until: 0, backlog: [], ids: [], unsent: false };
      this.followed.set(job.token, entry);
      this.watch(entry, openIds(job));
    }
    return entry;
  }

  private entryOf(id: string): Followed | undefined {
    return this.followed.get(id) ?? this.flows.get(id);
  }

  private watch(entry: Followed, ids: string[]): void {
    for (const id of entry.ids) this.flows.delete(id);
    if (entry.job.flow) for (const id of ids) this.flows.set(id, entry);
    void this.subscribe(entry.ids.length > 0 ? [...entry.ids, ...ids] : ids);
    entry.ids = ids;
  }

  private announce(job: Job): void {
    const entry = this.followed.get(job.token);
    if (!entry || job.revision <= entry.job.revision) return;
    const changed = !sameState(entry.job, job);
    const handedOver = job.flow?.ids?.[1] !== entry.job.flow?.ids?.[1];
    entry.job = job;
    // The job's own id stays watched until the end, so it stays among them.
    if (handedOver) this.watch(entry, [job.token, ...openIds(job)]);
    if (changed) for (const listener of entry.listeners) listener(job);
    if (isFinal(job.status)) this.drop(entry);
  }

  private lose(entry: Followed): void {
    if (isFinal(entry.job.status)) return;
    this.drop(entry);
    for (const listener of entry.listeners) listener(vanished(entry.job));
  }

  private dropIfIdle(entry: Followed): void {
    if (entry.listeners.length === 0 && entry.until < Date.now()) this.drop(entry);
  }

  private drop(entry: Followed): void {
    if (this.followed.get(entry.job.token) !== entry) return;
    this.followed.delete(entry.job.token);
    this.watch(entry, []);
  }

  /** Reads the ledger too, since another process may have changed a job. */
  private async reread(): Promise<void> {
    if (this.turn.length === 0) this.turn = [...this.followed.keys()];
    for (const part of chunks(this.turn.splice(0, REREADS_PER_ROUND), BATCH)) {
      const entries = part.flatMap((token) => this.followed.get(token) ?? []).filter(({ unsent }) => !unsent);
      const jobs = await this.records.load(entries.map((entry) => entry.job.token));
      const present = new Set(jobs.map((job) => job.token));
      // The entries' own copies, so that those who keep them for a while do not double the memory.
      const awaited = entries.filter(({ listeners, job }) => listeners.length > 0 && present.has(job.token));
      this.onReread(
        jobs,
        awaited.map(({ job }) => job),
      );
      for (const entry of entries) {
        if (present.has(entry.job.token)) this.dropIfIdle(entry);
        else this.lose(entry);
      }
    }
  }
}
