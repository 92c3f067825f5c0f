import { logAndIgnore, withTimeout } from '../../common/time.js';
import { phaseOf } from '../state/phase.js';
import { clamp } from '../intervals.js';
import type { LocateRequest, TaskBackend } from '../backend.js';
import type { Job } from '../job.js';
import type { JobStore } from '../store.js';
import { isFinal } from '../status.js';
import { refOf } from '../workflow/cancel.js';
import { openSteps } from '../workflow.js';
import { openIds, weigh, type Reports } from '../state/observe.js';
import type { Observation, Liveness } from '../observation.js';
import { nextLook, trailOf } from '../state/liveness.js';

const BETWEEN_ROUNDS_MS = 500;
const JOBS_PER_ROUND = 500;
/** How long a status call waits for a round. */
const PATIENCE_MS = 250;
/** Between two looks for a job that someone asks about. */
const ASKED_GAP_MS = [BETWEEN_ROUNDS_MS, 15_000] as const;
/** A worker's job that reported this recently is evidently still there. */
const QUIET_MS = 5000;

/** A look that only confirms the last one is not worth a write, unless it is the one that was due. */
function isNews(before: Job, after: Job, now: number): boolean {
  const gist = ({ sign, worker, lookedAt, missed, says }: Liveness): string =>
    [sign, worker, lookedAt === undefined, missed, !says].join();
  return (
    after.status !== before.status ||
    after.flow !== before.flow ||
    now >= nextLook(before) ||
    gist(trailOf(before)) !== gist(trailOf(after))
  );
}

function sought(job: Job): LocateRequest[] {
  const { token, status, route, tracked, flow } = job;
  const { worker, signAt, spent } = trailOf(job);
  const refs = flow
    ? openSteps(flow).map((step) => refOf(job, flow, step))
    : [{ token, status, route, tracked }];
  const holder = worker ? { worker, at: signAt } : undefined;
  return refs.map((ref) => ({ ...ref, thorough: spent === 1, holder }));
}

/**
 * Has the backend look for unfinished jobs. That costs the workers something, so it is done in rounds, at most two a
 * second, and for each job less often the longer it stays as it is.
 */
export class Lookout {
  private readonly asked = new Map<string, Job>();
  private readonly due = new Map<string, Job>();
  /** The last look at each job, which may not be in the ledger. */
  private readonly latest = new Map<string, { revision: number; trail: Liveness | undefined; at: number }>();
  private round: Promise<void> | undefined;
  private rest: NodeJS.Timeout | undefined;
  private closed = false;

  /** `lostAfter` gives a tool's setting in seconds, for entries that hold none. */
  constructor(
    private readonly backend: TaskBackend,
    private readonly records: JobStore,
    private readonly lostAfter: (tool: string) => number | undefined,
  ) {}

  /** Looks for those of these up-to-date jobs whose time has come. */
  patrol(jobs: Job[]): void {
    const now = Date.now();
    for (const job of jobs) {
      if (!this.canLookFor(job, this.backend.look !== undefined)) continue;
      if (now >= nextLook(this.withSetting(job))) this.due.set(job.token, job);
    }
    this.start();
  }

  /** For jobs that someone asks about. Those that miss this round are in a later one. */
  look(jobs: Job[]): void {
    for (const job of jobs) if (this.isStale(job)) this.asked.set(job.token, job);
    this.start();
  }

  /** The jobs with the latest that is known of them. These copies are for showing, never for storing. */
  async explain(jobs: Job[]): Promise<Job[]> {
    const wasRunning = this.round;
    this.look(jobs);
    const fresh =
      this.round && !wasRunning ? await withTimeout(PATIENCE_MS, this.reread(jobs, this.round)) : undefined;
    return (fresh ?? jobs).map((job) => {
      if (isFinal(job.status)) return job;
      const note = this.latest.get(job.token);
      const trail = note?.revision === job.revision ? note.trail : job.trail;
      // The stored RETRY would overwrite this in the ledger, so a second attempt is RUNNING only here.
      const running = job.status === 'RETRYING' && trail?.sign === 'running' && trail.lookedAt === undefined;
      return { ...job, trail, status: running ? 'RUNNING' : job.status };
    });
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.rest);
  }

  private async reread(jobs: Job[], round: Promise<void>): Promise<Job[] | undefined> {
    await round;
    const changed = jobs.some((job) => (this.latest.get(job.token)?.revision ?? 0) > job.revision);
    return changed ? this.records.newest(jobs).catch(logAndIgnore) : undefined;
  }

  /** A backend that cannot look has its jobs given up on only where a setting says when. */
  private canLookFor(job: Job, able: boolean): boolean {
    if (isFinal(job.status) || job.tracked === false || phaseOf(job) === 'awaiting_approval') return false;
    return able || this.withSetting(job).lostAfterMs !== undefined;
  }

  private withSetting(job: Job): Job {
    const seconds = job.lostAfterMs === undefined ? this.lostAfter(job.tool) : undefined;
    return seconds === undefined ? job : { ...job, lostAfterMs: Math.ceil(seconds * 1000) };
  }

  private isStale(job: Job): boolean {
    const now = Date.now();
    if (
      !this.canLookFor(job, this.backend.look !== undefined || this.backend.locate !== undefined) ||
      now < (job.startsAt ?? 0)
    )
      return false;
    const { signAt, since, lookedAt = signAt, worker } = trailOf(job);
    const noted = this.latest.get(job.token)?.at;
    if (since === undefined && worker !== undefined) return now - Math.max(signAt, noted ?? 0) > QUIET_MS;
    const last = Math.max(noted ?? 0, since === undefined ? 0 : lookedAt);
    return (
      now - last >=
      clamp((last - (since ?? job.approval?.decision?.at ?? job.createdAt)) / 4, ...ASKED_GAP_MS)
    );
  }

  private start(): void {
    if (this.closed || this.round || this.rest || this.asked.size + this.due.size === 0) return;
    this.round = this.run()
      .catch(logAndIgnore)
      .finally(() => {
        this.round = undefined;
        this.rest = setTimeout(() => {
          this.rest = undefined;
          this.start();
        }, BETWEEN_ROUNDS_MS).unref();
      });
  }

  /** Half of a round is kept for each kind, so that neither can starve the other. */
  private nextJobs(): Job[] {
    const jobs = new Map<string, Job>();
    let tasks = 0;
    for (const [wanted, room] of [
      [this.due, JOBS_PER_ROUND / 2],
      [this.asked, JOBS_PER_ROUND],
      [this.due, JOBS_PER_ROUND],
    ] as const) {
      for (const [token, job] of wanted) {
        if (tasks >= room) break;
        tasks += openIds(job).length;
        jobs.set(token, job);
        this.due.delete(token);
        this.asked.delete(token);
      }
    }
    return [...jobs.values()];
  }

  private async run(): Promise<void> {
    for (const [token, { at }] of this.latest)
      if (Date.now() - at > 2 * ASKED_GAP_MS[1]) this.latest.delete(token);
    // They may have waited for this round, while others looked for them or saw them end.
    const jobs = (await this.records.newest(this.nextJobs())).filter((job) => !isFinal(job.status));
    if (jobs.length === 0) return;
    const evidence = await this.gather(jobs);
    await Promise.all(jobs.map((job) => this.weigh(job, evidence)));
  }

  private async gather(jobs: Job[]): Promise<Map<string, Observation>> {
    if (this.backend.look) return this.backend.look(jobs.flatMap(sought));
    const infos = new Map(((await this.backend.locate?.(jobs)) ?? []).map((info) => [info.token, info]));
    return new Map(
      jobs.map((job): [string, Observation] => {
        const info = infos.get(job.token);
        if (!info) return [job.token, this.canLookFor(job, false) ? { search: {} } : {}];
        if (isFinal(info.status)) return [job.token, { stored: info }];
        const place =
          info.status === 'RUNNING'
            ? { at: 'running' as const }
            : { at: 'elsewhere' as const, message: info.message };
        return [job.token, { search: { place } }];
      }),
    );
  }

  private async weigh(known: Job, evidence: Map<string, Observation>): Promise<void> {
    let trail: Liveness | undefined;
    const ids = openIds(known);
    const given = ids.flatMap((id) => evidence.get(id)?.stored ?? []);
    const job = await this.records.record(known, given, (latest, states, now) => {
      // What the task has reported since the search began is later than the search.
      const overtaken = trailOf(latest).signAt > trailOf(known).signAt;
      const stored = new Map(states.map((state) => [state.token, state]));
      const reports: Reports = ids.map((id) => [
        id,
        { stored: stored.get(id), search: overtaken ? undefined : evidence.get(id)?.search },
      ]);
      const judged = weigh(this.withSetting(latest), reports, now);
      trail = judged.trail;
      return judged.updatedAt !== latest.updatedAt || isNews(this.withSetting(latest), judged, now)
        ? judged
        : latest;
    });
    if (job) this.latest.set(job.token, { revision: job.revision, trail, at: Date.now() });
  }
}
