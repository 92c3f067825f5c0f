import { batched, chunks, groupBy } from '../common/batch.js';
import { stringifyJson } from '../common/json.js';
import { log } from '../common/log.js';
import { logAndIgnore, withTimeout } from '../common/time.js';
import { acceptsLateOutcome, isOutcomeUnknown, phaseOf } from './state/phase.js';
import { withExpiry } from './state/approval.js';
import type { TaskBackend } from './backend.js';
import type { JobEvents } from './events.js';
import type { TaskState } from './observation.js';
import type { Job } from './job.js';
import type { Ledger } from './ledger/ledger.js';
import { isFinal, type Outcome } from './status.js';
import { stepsOf, jobTokenOf } from './workflow.js';
import { openIds, weigh } from './state/observe.js';

/** A longer result stays where the worker put it, so that the bridge does not double its memory. */
const COPIED_RESULT_CHARS = 65_536;
const LATE_READ_MS = 500;
const IDS_PER_READ = 2000;

type Decide = (job: Job, states: TaskState[], now: number) => Job;

const byStoredAlone: Decide = (job, states, now) =>
  states.length === 0
    ? job
    : weigh(
        job,
        states.map((stored) => [stored.token, { stored }]),
        now,
      );

/** Reads and changes ledger entries. A change is announced only once the ledger holds it. */
export class JobStore {
  /** Told of every job that is read or written, changed or not. */
  onSeen: (job: Job) => void = () => {};
  private deliveries = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly backend: TaskBackend,
    private readonly events: JobEvents,
    private readonly maxResultSize: number,
  ) {}

  /** Applies `edit` to the newest revision, whoever wrote that. Gives undefined if the job has expired. */
  async change(known: Job, edit: (job: Job, now: number) => Job): Promise<Job | undefined> {
    for (let job: Job | undefined = known; job; [job] = await this.ledger.get([known.token])) {
      const edited = edit(job, Date.now());
      const next = edited === job ? job : { ...edited, revision: job.revision + 1 };
      if (next === job || (await this.ledger.replace(next, job))) {
        if (isFinal(next.status) && !isFinal(job.status)) this.ended(next);
        if (next.late && next.late !== job.late) this.overturned(next, next.late);
        this.onSeen(next);
        return next;
      }
    }
    return undefined;
  }

  /** Records states that the backend pushed. Pushed states come in order, so each one is news. */
  observe(job: Job, states: TaskState[]): Promise<Job | undefined> {
    return this.record(job, states, byStoredAlone, 'pushed');
  }

  /** Records a state that cannot be read again, with its whole result. One for no job of ours is dropped. */
  readonly keep = batched(async (states: TaskState[]) => {
    const byToken = groupBy(states, (stored) => jobTokenOf(stored.token));
    const jobs = (await this.ledger.get([...byToken.keys()])).filter((job) => job !== undefined);
    const tracked = jobs.filter((job) => job.tracked !== false);
    await Promise.all(
      tracked.map((job) => this.record(job, byToken.get(job.token)!, byStoredAlone, 'delivered')),
    );
    this.deliveries++;
  });

  /** Brings jobs up to date with the backend, in one read. */
  async refresh(known: Job[]): Promise<Job[]> {
    const { deliveries } = this;
    const infos = await this.read(known);
    // A backend that delivers its states may have done so just now, straight to the ledger.
    const jobs = deliveries === this.deliveries ? known : await this.newest(known);
    const news = new Map(infos.map((info) => [info.token, info]));
    return Promise.all(
      jobs.map(async (job) => {
        const states = news.size === 0 ? [] : openIds(job).flatMap((id) => news.get(id) ?? []);
        if (states.length > 0) return (await this.record(job, states, byStoredAlone)) ?? job;
        if (withExpiry(job, Date.now()) !== job) return (await this.change(job, withExpiry)) ?? job;
        this.onSeen(job);
        return job;
      }),
    );
  }

  /** The jobs as the ledger has them now. One that has expired stays as it is given. */
  async newest(known: Job[]): Promise<Job[]> {
    const stored = known.length > 0 ? await this.ledger.get(known.map((job) => job.token)) : [];
    return known.map((job, index) => stored[index] ?? job);
  }

  /** The jobs that exist among these tokens, up to date. */
  async load(tokens: string[]): Promise<Job[]> {
    if (tokens.length === 0) return [];
    return this.refresh((await this.ledger.get(tokens)).filter((job) => job !== undefined));
  }

  /** Has `decide` weigh the states of a job's tasks, cut to what the ledger keeps of them. */
  record(
    known: Job,
    given: TaskState[],
    decide: Decide,
    came: 'read' | 'pushed' | 'delivered' = 'read',
  ): Promise<Job | undefined> {
    const whole = came === 'delivered' || known.copyResult === true;
    const shares = known.flow ? stepsOf(known.flow).filter((step) => step.last).length || 1 : 1;
    const states = given.map((stored) => this.fitted(stored, whole, shares));
    return this.change(known, (latest, now) => {
      // A revision written during a read may hold later progress, and a state that was sent can be overtaken by the end.
      const stale =
        came === 'read'
          ? latest.revision !== known.revision
          : isFinal(latest.status) && !isOutcomeUnknown(latest);
      return decide(latest, stale ? states.filter((stored) => isFinal(stored.status)) : states, now);
    });
  }

  /** The states of these tasks, in reads of a size that holds up no server. */
  async states(ids: string[]): Promise<TaskState[]> {
    if (ids.length <= IDS_PER_READ) return this.backend.status(ids);
    const states = [];
    for (const part of chunks(ids, IDS_PER_READ)) states.push(await this.backend.status(part));
    return states.flat();
  }

  /** A job that has ended can be told of without the backend, so an outage there is no error for those. */
  private async read(jobs: Job[]): Promise<TaskState[]> {
    const now = Date.now();
    const wanted = jobs.filter((job) =>
      isFinal(job.status)
        ? acceptsLateOutcome(job, now)
        : job.tracked !== false && phaseOf(job) !== 'awaiting_approval',
    );
    const ids = wanted.flatMap(openIds);
    if (ids.length === 0) return [];
    const reading = this.states(ids);
    if (wanted.some((job) => !isFinal(job.status))) return reading;
    return (await withTimeout(LATE_READ_MS, reading.catch(logAndIgnore))) ?? [];
  }

  /** The members of a last group have `shares` of the room for a result. */
  private fitted(given: TaskState, whole: boolean, shares: number): TaskState {
    const stored = this.backend.fragile ? { ...given, firm: false as const } : given;
    const size = stored.result === undefined ? 0 : stringifyJson(stored.result).length;
    const limit = Math.floor(this.maxResultSize / shares);
    if (size <= limit)
      return whole || size <= COPIED_RESULT_CHARS / shares ? stored : { ...stored, result: undefined };
    const subject = shares > 1 ? "One member's result" : 'The result';
    const message = `${subject} is ${size} characters of JSON, and the limit is ${limit}. The task should store it and return a reference.`;
    return { ...stored, result: undefined, error: { code: 'too_large', message } };
  }

  private ended(job: Job): void {
    const { token, tool, status, error } = job;
    if (status === 'FAILED') log.warn({ token, tool, ...error }, 'A job failed.');
    this.events.emit('ended', job);
  }

  private overturned({ token, tool, owner, status }: Job, late: Outcome): void {
    log.warn({ token, tool }, `A job that was told as ${status} has since been reported ${late.status}.`);
    this.events.emit('action', { action: 'late', caller: owner, tool, token, outcome: late.status });
  }
}
