import { CallError, TaskNotFound, TaskNotReady } from '../common/errors.js';
import type { Json } from '../common/json.js';
import { every, shrug, within } from '../common/time.js';
import type { TaskBackend } from './backend.js';
import { renewed, withCancelOutcome, withCancelRequest, type Job } from './job.js';
import type { Ledger } from './ledger/ledger.js';
import { Records } from './records.js';
import { Starter, type Started, type StartRequest } from './starter.js';
import { isFinal } from './status.js';
import { Watcher, type Listener } from './watcher.js';

const SWEEP_MS = 1000;
const SWEEP_BATCH = 500;
const SWEEP_BATCHES = 10;
const CLOSE_MS = 3000;
const CURSOR = /^\d{13}-[\da-f-]{36}$/;
const AFTER_ALL = '~';

/** The life of a job, from start to result. Every exposure renders this and nothing else. */
export class Jobs {
  private readonly records: Records;
  private readonly watcher: Watcher;
  private readonly starter: Starter;
  private readonly stopSweeping = every(SWEEP_MS, () => this.sweep());
  private readonly writes = new Set<Promise<unknown>>();

  constructor(
    private readonly backend: TaskBackend,
    private readonly ledger: Ledger,
    defaultTtl: number,
  ) {
    this.records = new Records(ledger, backend);
    this.watcher = new Watcher(this.records, backend);
    this.starter = new Starter(backend, ledger, this.records, defaultTtl);
    backend.open?.((info) => this.watcher.report(info));
  }

  /** Resolves once the ledger holds the job and the queue has taken it. */
  async start(request: StartRequest): Promise<Started> {
    const started = await this.finishBeforeClose(this.starter.start(request));
    this.watcher.attend(started.job);
    return started;
  }

  /** The job as it stands now. @throws TaskNotFound */
  async get(token: string, owner: string): Promise<Job> {
    const [job] = await this.find([token], owner);
    if (!job) throw new TaskNotFound(token);
    return job;
  }

  /** Those of the jobs that exist and are the owner's, as they stand now. */
  async find(tokens: string[], owner: string): Promise<Job[]> {
    const stored = tokens.length > 0 ? await this.ledger.get(tokens) : [];
    const fresh = await this.records.refresh(stored.filter((job): job is Job => job?.owner === owner));
    const kept = await Promise.all(fresh.map((job) => this.records.change(job, renewed)));
    return kept.filter((job): job is Job => job !== undefined && job.expiresAt > Date.now());
  }

  /** One page of an owner's jobs, newest first. */
  async list(owner: string, limit: number, cursor?: string): Promise<{ jobs: Job[]; next?: string }> {
    if (cursor !== undefined && !CURSOR.test(cursor)) {
      throw new CallError(
        'invalid_arguments',
        'The cursor is not one that this server gave. Leave it out to start again.',
      );
    }
    const positions = await this.ledger.list(owner, cursor ?? AFTER_ALL, limit + 1);
    const page = positions.slice(0, limit);
    const jobs = await this.find(
      page.map((place) => place.slice(place.indexOf('-') + 1)),
      owner,
    );
    return { jobs, next: positions.length > limit ? page.at(-1) : undefined };
  }

  /** Calls `listener` with each change after `job`, up to the final one. Returns the way to stop. */
  follow(job: Job, listener: Listener): () => void {
    return this.watcher.follow(job, listener);
  }

  /** The job once it has ended, or as it stands when the time is up or the signal aborts. */
  wait(job: Job, seconds: number, signal?: AbortSignal): Promise<Job> {
    if (isFinal(job.status) || seconds <= 0 || signal?.aborted) return Promise.resolve(job);
    return new Promise((resolve) => {
      let latest = job;
      const done = (): void => {
        clearTimeout(timer);
        unfollow();
        signal?.removeEventListener('abort', done);
        resolve(latest);
      };
      const timer = setTimeout(done, seconds * 1000);
      const unfollow = this.follow(job, (next) => {
        latest = next;
        if (isFinal(next.status)) done();
      });
      signal?.addEventListener('abort', done);
    });
  }

  /** A completed job's return value. */
  async result(job: Job): Promise<Json> {
    if (job.error) throw new CallError(job.error.code, job.error.message);
    if (job.status === 'CANCELLED')
      throw new CallError('cancelled', 'The job was cancelled and has no result.');
    if (job.status !== 'COMPLETED') throw new TaskNotReady(job.token, job.status);
    const result = job.result === undefined ? await this.backend.result(job.token) : job.result;
    if (result !== undefined) return result;
    throw new CallError(
      'result_expired',
      'The job completed, but the result backend has since dropped its result.',
    );
  }

  /**
   * Records the wish to cancel, and only then acts on it. A finished job is left alone. Once the wish is
   * recorded, a broker that is out of reach is no error: the outcome just stays `requested`.
   */
  cancel(known: Job, { binding = false } = {}): Promise<Job> {
    return this.finishBeforeClose(this.revoke(known, binding));
  }

  async close(): Promise<void> {
    this.stopSweeping();
    await within(CLOSE_MS, Promise.allSettled(this.writes));
    this.watcher.close();
    await Promise.allSettled([this.backend.close?.(), this.ledger.close()]);
  }

  private async revoke(known: Job, binding: boolean): Promise<Job> {
    if (known.cancelMode === 'none') {
      throw new CallError('invalid_arguments', `Jobs of ${known.tool} cannot be cancelled.`);
    }
    const job = await this.records.change(known, (it, now) => withCancelRequest(it, binding, now));
    if (!job) throw new TaskNotFound(known.token);
    if (isFinal(job.status)) return job;
    const report = await this.backend.cancel(job, { terminate: job.cancelMode === 'terminate' }).catch(shrug);
    const outcome = report?.outcome ?? 'requested';
    if (outcome === 'requested') return job;
    return (await this.records.change(job, (it, now) => withCancelOutcome(it, outcome, now))) ?? job;
  }

  /** Records the end of jobs that no process follows, such as those of a process that was killed. */
  private async sweep(): Promise<void> {
    for (let batch = 0; batch < SWEEP_BATCHES; batch++) {
      const { tokens, more } = await this.ledger.claimDue(SWEEP_BATCH);
      await this.records.load(tokens);
      if (!more) return;
    }
  }

  private async finishBeforeClose<T>(write: Promise<T>): Promise<T> {
    this.writes.add(write);
    try {
      return await write;
    } finally {
      this.writes.delete(write);
    }
  }
}
