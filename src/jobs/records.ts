import { stringifyJson } from '../common/json.js';
import { log } from '../common/log.js';
import type { TaskBackend } from './backend.js';
import type { JobEvents } from './events.js';
import { withState, type Job } from './job.js';
import type { Ledger } from './ledger/ledger.js';
import { isFinal, type TaskInfo } from './status.js';

/** A longer result stays where the worker put it, so that the bridge does not double its memory. */
const COPIED_RESULT_CHARS = 65_536;

/** Reads and changes ledger entries. A change is announced only once the ledger holds it. */
export class Records {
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
      if (next === job || (await this.ledger.replace(next))) {
        if (isFinal(next.status) && !isFinal(job.status)) this.ended(next);
        this.onSeen(next);
        return next;
      }
    }
    return undefined;
  }

  /** Records a state that the backend pushed. Pushed states come in order, so each one is news. */
  observe(job: Job, info: TaskInfo): Promise<Job | undefined> {
    return this.record(job, info, () => true);
  }

  /** Records a state that cannot be read again, with its whole result. One for no job of ours is dropped. */
  async keep(info: TaskInfo): Promise<void> {
    const [job] = await this.ledger.get([info.token]);
    if (job && job.tracked !== false) await this.record(job, info, () => true, true);
    this.deliveries++;
  }

  /** Brings jobs up to date with the backend, in one read. */
  async refresh(known: Job[]): Promise<Job[]> {
    const { deliveries } = this;
    const unfinished = known
      .filter((job) => !isFinal(job.status) && job.tracked !== false)
      .map((job) => job.token);
    const infos = unfinished.length > 0 ? await this.backend.status(unfinished) : [];
    // A backend that delivers its states may have done so just now, straight to the ledger.
    const stored =
      deliveries === this.deliveries || known.length === 0
        ? []
        : await this.ledger.get(known.map((job) => job.token));
    const jobs = known.map((job, index) => stored[index] ?? job);
    const news = new Map(infos.map((info) => [info.token, info]));
    return Promise.all(
      jobs.map(async (job) => {
        const info = news.get(job.token);
        if (!info) this.onSeen(job);
        // A revision written during the read may hold later progress than the read does.
        const fresh = (latest: Job): boolean => latest.revision === job.revision;
        return (info && (await this.record(job, info, fresh))) ?? job;
      }),
    );
  }

  /** The jobs that exist among these tokens, up to date. */
  async load(tokens: string[]): Promise<Job[]> {
    if (tokens.length === 0) return [];
    return this.refresh((await this.ledger.get(tokens)).filter((job) => job !== undefined));
  }

  private record(
    known: Job,
    given: TaskInfo,
    fresh: (job: Job) => boolean,
    onlyCopy = false,
  ): Promise<Job | undefined> {
    const size = given.result === undefined ? 0 : stringifyJson(given.result).length;
    const info = size > this.maxResultSize ? this.withoutResult(given, size) : given;
    return this.change(known, (latest, now) => {
      if (isFinal(latest.status) || !(isFinal(info.status) || fresh(latest))) return latest;
      const copy = onlyCopy || latest.copyResult || size <= COPIED_RESULT_CHARS;
      return withState(latest, copy ? info : { ...info, result: undefined }, now);
    });
  }

  private withoutResult(info: TaskInfo, size: number): TaskInfo {
    const message = `The result is ${size} characters of JSON, and the limit is ${this.maxResultSize}. The task should store it and return a reference.`;
    return { ...info, result: undefined, error: { code: 'too_large', message } };
  }

  private ended(job: Job): void {
    const { token, tool, status, error } = job;
    if (status === 'FAILED') log.warn({ token, tool, ...error }, 'A job failed.');
    this.events.emit('ended', job);
  }
}
