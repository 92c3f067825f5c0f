import { randomUUID } from 'node:crypto';
import { BackendError, CallError, TaskNotFound, TaskNotReady } from '../common/errors.js';
import type { Json } from '../common/json.js';
import { every, shrug, within } from '../common/time.js';
import type { TaskBackend, TaskCall } from './backend.js';
import { newJob, renewed, withCancelOutcome, withCancelRequest, type Job } from './job.js';
import type { Ledger } from './ledger/ledger.js';
import { Records } from './records.js';
import { isFinal } from './status.js';
import { Watcher, type Listener } from './watcher.js';

const SWEEP_MS = 1000;
const SWEEP_BATCH = 500;
const SWEEP_BATCHES = 10;
const CONFIRM_SECONDS = 1.5;
const CLOSE_MS = 3000;

/** The connection broke as a job was sent. It may be queued, so its token is worth having. */
export class MaybeSent extends BackendError {
  constructor(
    readonly token: string,
    cause: BackendError,
  ) {
    super(cause.message, { uncertain: true });
  }
}

/** The life of a job, from start to result. Every exposure renders this and nothing else. */
export class Jobs {
  private readonly records: Records;
  private readonly watcher: Watcher;
  private readonly stopSweeping = every(SWEEP_MS, () => this.sweep());
  private readonly writes = new Set<Promise<unknown>>();

  constructor(
    private readonly backend: TaskBackend,
    private readonly ledger: Ledger,
    private readonly defaultTtl: number,
  ) {
    this.records = new Records(ledger, backend);
    this.watcher = new Watcher(this.records, backend);
    backend.open?.((info) => this.watcher.report(info));
  }

  /** Resolves once the ledger holds the job and the queue has taken it. */
  start(call: Omit<TaskCall, 'token'>, owner: string): Promise<Job> {
    return this.finishBeforeClose(this.send({ ...call, token: randomUUID() }, owner));
  }

  /** The job as it stands now. @throws TaskNotFound */
  async get(token: string, owner: string): Promise<Job> {
    const [stored] = await this.ledger.get([token]);
    if (stored?.owner !== owner) throw new TaskNotFound(token);
    const [job = stored] = await this.records.refresh([stored]);
    const kept = await this.records.change(job, renewed);
    if (!kept || kept.expiresAt <= Date.now()) throw new TaskNotFound(token);
    return kept;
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

  /** Records the wish, acts on it, and gives the workers a moment to confirm. A finished job is left alone. */
  async cancel(known: Job): Promise<Job> {
    return this.wait(await this.finishBeforeClose(this.revoke(known)), CONFIRM_SECONDS);
  }

  async close(): Promise<void> {
    this.stopSweeping();
    await within(CLOSE_MS, Promise.allSettled(this.writes));
    this.watcher.close();
    await Promise.allSettled([this.backend.close?.(), this.ledger.close()]);
  }

  private async send(call: TaskCall, owner: string): Promise<Job> {
    const job = newJob(call, this.backend.plan?.(call) ?? {}, owner, this.defaultTtl, Date.now());
    await this.ledger.create(job);
    try {
      await this.backend.dispatch(call);
    } catch (error) {
      if (error instanceof BackendError && error.uncertain) throw new MaybeSent(job.token, error);
      await this.ledger.delete(job).catch(shrug);
      throw error;
    }
    this.watcher.attend(job);
    return job;
  }

  private async revoke(known: Job): Promise<Job> {
    if (known.cancelMode === 'none') {
      throw new CallError('invalid_arguments', `Jobs of ${known.tool} cannot be cancelled.`);
    }
    const job = await this.records.change(known, withCancelRequest);
    if (!job) throw new TaskNotFound(known.token);
    if (isFinal(job.status)) return job;
    const { outcome } = await this.backend.cancel(job, { terminate: job.cancelMode === 'terminate' });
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
