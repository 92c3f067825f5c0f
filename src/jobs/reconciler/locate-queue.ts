import { logAndIgnore, withTimeout } from '../../common/time.js';
import { backoffMs, INTERVALS } from '../intervals.js';
import type { Job, Liveness } from '../job.js';
import { toMs } from '../state/create.js';
import { livenessOf, nextLocateAt } from '../state/liveness.js';
import { openTaskIds } from '../state/observe.js';
import { isInFlight } from '../state/phase.js';
import { isFinal } from '../status.js';
import type { Dependencies } from '../store.js';
import { locateJobs } from './locate.js';

const { minGap, minAge, onRequest, afterReport } = INTERVALS.locate;
const TASKS_PER_ROUND = 500;
/** How long a status call waits for a search. */
const EXPLAIN_TIMEOUT_MS = 250;

/** Collects the jobs that need a search, and searches for them in rounds, since each broadcast costs every worker. */
export class LocateQueue {
  private readonly requested = new Map<string, Job>();
  private readonly due = new Map<string, Job>();
  private readonly lastSearch = new Map<
    string,
    { revision: number; liveness: Liveness | undefined; at: number }
  >();
  private round: Promise<void> | undefined;
  /** Set during the gap after a round. */
  private clearGapTimer: (() => void) | undefined;
  private closed = false;

  /** `lostAfter` gives a tool's current `lost_after`, in seconds. */
  constructor(
    private readonly deps: Dependencies,
    private readonly lostAfter: (tool: string) => number | undefined,
  ) {}

  /** Queues the jobs whose background search is due. */
  addDue(jobs: Job[]): void {
    const { backend, clock } = this.deps;
    for (const job of jobs) {
      const wanted = this.canLocate(job, backend.look !== undefined);
      if (wanted && clock.now() >= nextLocateAt(this.withLostAfter(job))) this.due.set(job.token, job);
    }
    this.startRound();
  }

  /** Queues jobs that calls are waiting for. */
  addAwaited(jobs: Job[]): void {
    this.addRequested(jobs.filter((job) => this.deps.clock.now() - job.createdAt > minAge));
  }

  /** The jobs with their latest search, after a short wait for a new one. These copies must never be stored. */
  async explain(jobs: Job[]): Promise<Job[]> {
    const earlierRound = this.round;
    this.addRequested(jobs);
    const searched = !earlierRound && this.round?.then(() => this.rereadIfChanged(jobs));
    const latest = searched ? await withTimeout(EXPLAIN_TIMEOUT_MS, searched, this.deps.clock) : undefined;
    return (latest ?? jobs).map((job) => {
      if (isFinal(job.status)) return job;
      const search = this.lastSearch.get(job.token);
      const trail = search?.revision === job.revision ? search.liveness : job.trail;
      // The backend keeps RETRY while the next attempt runs, and would overwrite a RUNNING in the ledger.
      const retryIsRunning =
        job.status === 'RETRYING' && trail?.sign === 'running' && trail.lookedAt === undefined;
      return { ...job, trail, status: retryIsRunning ? 'RUNNING' : job.status };
    });
  }

  close(): void {
    this.closed = true;
    this.clearGapTimer?.();
  }

  private addRequested(jobs: Job[]): void {
    for (const job of jobs) if (this.needsSearchOnRequest(job)) this.requested.set(job.token, job);
    this.startRound();
  }

  private async rereadIfChanged(jobs: Job[]): Promise<Job[] | undefined> {
    const changed = jobs.some((job) => (this.lastSearch.get(job.token)?.revision ?? 0) > job.revision);
    return changed ? this.deps.store.reread(jobs).catch(logAndIgnore) : undefined;
  }

  /** With `lost_after` set, a silent job times out even on a backend that cannot search. */
  private canLocate(job: Job, backendCanSearch: boolean): boolean {
    return isInFlight(job) && (backendCanSearch || this.withLostAfter(job).lostAfterMs !== undefined);
  }

  private readonly withLostAfter = (job: Job): Job => {
    const seconds = job.lostAfterMs === undefined ? this.lostAfter(job.tool) : undefined;
    return seconds === undefined ? job : { ...job, lostAfterMs: toMs(seconds) };
  };

  private needsSearchOnRequest(job: Job): boolean {
    const { backend, clock } = this.deps;
    const now = clock.now();
    const backendCanSearch = backend.look !== undefined || backend.locate !== undefined;
    if (!this.canLocate(job, backendCanSearch) || now < (job.startsAt ?? 0)) return false;
    const { signAt, since, lookedAt = signAt, worker } = livenessOf(job);
    const searchedHereAt = this.lastSearch.get(job.token)?.at ?? 0;
    // Only a search sets `since`, so without it the worker's name comes from the task's own report.
    if (since === undefined && worker !== undefined)
      return now - Math.max(signAt, searchedHereAt) > afterReport;
    const searchedAt = Math.max(searchedHereAt, since === undefined ? 0 : lookedAt);
    const unchangedSince = since ?? job.approval?.decision?.at ?? job.createdAt;
    return now - searchedAt >= backoffMs(onRequest, searchedAt - unchangedSince);
  }

  private startRound(): void {
    if (this.closed || this.round || this.clearGapTimer || this.requested.size + this.due.size === 0) return;
    const afterGap = (): void => {
      this.clearGapTimer = undefined;
      this.startRound();
    };
    this.round = this.runRound()
      .catch(logAndIgnore)
      .finally(() => {
        this.round = undefined;
        this.clearGapTimer = this.deps.clock.setTimeout(afterGap, minGap, true);
      });
  }

  private async runRound(): Promise<void> {
    const { store, clock } = this.deps;
    for (const [token, { at }] of this.lastSearch)
      if (clock.now() - at > 2 * onRequest.maxMs) this.lastSearch.delete(token);
    // While the jobs were queued, another process may have searched for them or recorded their end.
    const jobs = (await store.reread(this.takeBatch())).filter((job) => !isFinal(job.status));
    if (jobs.length === 0) return;
    for (const { job, liveness } of await locateJobs(this.deps, jobs, this.withLostAfter))
      this.lastSearch.set(job.token, { revision: job.revision, liveness, at: clock.now() });
  }

  /** Due and requested jobs are each sure of half a round, so that neither kind can starve the other. */
  private takeBatch(): Job[] {
    const batch: Job[] = [];
    let tasks = 0;
    const fill = (queue: Map<string, Job>, limit: number): void => {
      for (const [token, job] of queue) {
        if (tasks >= limit) return;
        tasks += openTaskIds(job).length;
        batch.push(job);
        this.due.delete(token);
        this.requested.delete(token);
      }
    };
    fill(this.due, TASKS_PER_ROUND / 2);
    fill(this.requested, TASKS_PER_ROUND);
    fill(this.due, TASKS_PER_ROUND);
    return batch;
  }
}
