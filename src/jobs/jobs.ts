import { setImmediate } from 'node:timers/promises';
import { CallError, TaskNotFound, TaskNotReady } from '../common/errors.js';
import type { Json } from '../common/json.js';
import { withTimeout } from '../common/time.js';
import { isOpen, isOutcomeUnknown } from './state/phase.js';
import type { Decision } from './state/approval.js';
import { Approver, type RebuildCall } from './approvals.js';
import type { TaskBackend } from './backend.js';
import { Canceller, type CancelWish } from './canceller.js';
import { Catalog, type JobFilter, type Page } from './catalog.js';
import { JobEvents, type Action } from './events.js';
import { Lookout } from './evidence/lookout.js';
import { cancellationOf, renewed, type Job } from './job.js';
import type { Ledger } from './ledger/ledger.js';
import { JobStore } from './store.js';
import { PublishUnconfirmed, Starter, type StartResult, type StartRequest } from './starter.js';
import { Strays, type UndeliveredJob } from './dedupe.js';
import { Sweeper } from './sweeper.js';
import { Watcher, type Expected, type Listener } from './watcher.js';
import { assemble, idOf, stepsOf } from './workflow.js';

/** Most jobs that are waited on end sooner than this, and need no looking for. */
const YOUNG_MS = 300;
/** A cancel is repeated each second for this long, and then with each sweep. */
const EAGER_CANCEL_MS = 600_000;
const CLOSE_MS = 3000;

const hasOutcome = (job: Job): boolean => job.error !== undefined;

/** What a wait needs of an `AbortSignal`, which takes most of a kilobyte. */
export interface Halt {
  readonly aborted: boolean;
  addEventListener(type: 'abort', listener: () => void): void;
  removeEventListener(type: 'abort', listener: () => void): void;
}

interface JobsOptions {
  defaultTtl: number;
  maxResultSize: number;
  /** A tool's `lost_after` as it is set now. */
  lostAfter: (tool: string) => number | undefined;
  rebuild: RebuildCall;
  /** It is a server, and not a command that soon ends. */
  serves: boolean;
}

/** The life of a job, from start to result. Every exposure renders this and nothing else. */
export class Jobs {
  readonly events = new JobEvents();
  readonly catalog: Catalog;
  private readonly records: JobStore;
  private readonly watcher: Watcher;
  private readonly starter: Starter;
  private readonly strays: Strays;
  private readonly canceller: Canceller;
  private readonly lookout: Lookout;
  private readonly approver: Approver;
  private readonly sweeper: Sweeper;
  private readonly writes = new Set<Promise<unknown>>();
  private readonly waits = new Set<() => void>();
  private draining = false;

  constructor(
    private readonly backend: TaskBackend,
    private readonly ledger: Ledger,
    { defaultTtl, maxResultSize, lostAfter, rebuild, serves }: JobsOptions,
  ) {
    this.records = new JobStore(ledger, backend, this.events, maxResultSize);
    this.canceller = new Canceller(backend, this.records);
    this.lookout = new Lookout(backend, this.records, lostAfter);
    this.watcher = new Watcher(this.records, backend, (jobs, awaited) => {
      this.canceller.repeat(jobs);
      this.lookout.look(awaited.filter((job) => Date.now() - job.createdAt > YOUNG_MS));
    });
    this.strays = new Strays(ledger);
    this.starter = new Starter(backend, ledger, this.records, this.strays, defaultTtl);
    this.approver = new Approver(backend, this.records, this.events, rebuild, serves);
    this.catalog = new Catalog(ledger, this.records);
    this.sweeper = new Sweeper(ledger, this.records, {
      before: () => this.starter.tidy(),
      tend: (jobs) => this.tend(jobs),
    });
    this.events.on('action', () => this.sweeper.wake());
    backend.open?.({
      report: (info) => this.watcher.report(info),
      deliver: (info) => this.records.keep(info),
      ledgerId: () => ledger.id(),
    });
  }

  /** Resolves once the ledger holds the job and the queue has taken it. */
  async start(request: StartRequest): Promise<StartResult> {
    const [caller, tool, traceparent] = [request.owner, request.tool.name, request.trace?.traceparent];
    let expected: Expected | undefined;
    const starting = this.starter.start(request, (job) => (expected = this.watcher.expect(job)));
    const started = await this.act({ action: 'start', caller, tool, traceparent }, starting).catch(
      (error: unknown) => {
        expected?.settle(undefined);
        throw error;
      },
    );
    const { token, approval } = started.job;
    const outcome = started.repeated ? 'repeated' : approval ? 'waiting' : 'started';
    this.events.emit('action', { token, outcome, action: 'start', caller, tool, traceparent });
    started.job = expected?.settle(started.job) ?? started.job;
    this.watcher.attend(started.job);
    return started;
  }

  /** Has the next start with this key get the job, whose token was not delivered. It never rejects. */
  keepUndelivered(key: string, stray: Promise<UndeliveredJob | undefined>): Promise<void> {
    return this.finishing(this.strays.leave(key, stray));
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
  list(owner: string, limit: number, cursor?: string, filter?: JobFilter): Promise<Page> {
    return this.catalog.page({ owner }, limit, cursor, filter);
  }

  /** The tokens of an owner's newest jobs, without reading the jobs. */
  newest(owner: string, limit: number): Promise<string[]> {
    return this.catalog.newest(owner, limit);
  }

  /** Any caller's job, for an operator. @throws TaskNotFound */
  async getAsOperator(token: string): Promise<Job> {
    const [job] = await this.records.load([token]);
    if (!job) throw new TaskNotFound(token);
    return job;
  }

  /** Sends a job that waits for approval. @throws CallError with why it cannot be; MaybeSent. */
  async approve(known: Job, decision: Decision): Promise<Job> {
    const job = await this.finishing(this.approver.approve(known, decision));
    this.watcher.attend(job);
    return job;
  }

  deny(known: Job, decision: Decision): Promise<Job> {
    return this.finishing(this.approver.deny(known, decision));
  }

  /** The jobs with why they are quiet, where that can be learnt quickly. The copies are only for showing. */
  explain(jobs: Job[]): Promise<Job[]> {
    return this.lookout.explain(jobs);
  }

  /** Calls `listener` with each change after `job`, up to the final one. Returns the way to stop. */
  follow(job: Job, listener: Listener): () => void {
    return this.watcher.follow(job, listener);
  }

  /**
   * The job once it has ended or is `enough`, or as it stands when the time is up, the signal aborts or the
   * server drains. By default a stored state that cannot be read is enough, since waiting will not mend it.
   */
  wait(job: Job, seconds: number, signal?: Halt, enough = hasOutcome): Promise<Job> {
    if (!isOpen(job) || enough(job) || seconds <= 0 || signal?.aborted || this.draining)
      return Promise.resolve(job);
    return new Promise((resolve) => {
      let latest = job;
      const done = (): void => {
        clearTimeout(timer);
        unfollow();
        this.waits.delete(done);
        signal?.removeEventListener('abort', done);
        resolve(latest);
      };
      const timer = seconds === Infinity ? undefined : setTimeout(done, seconds * 1000);
      const unfollow = this.follow(job, (next) => {
        latest = next;
        if (!isOpen(next) || enough(next)) done();
      });
      this.waits.add(done);
      signal?.addEventListener('abort', done);
    });
  }

  /** A completed job's return value, or the one that came late. */
  async result(job: Job): Promise<Json> {
    const outcome = job.late?.status === 'COMPLETED' ? job.late : job;
    if (outcome.error) throw new CallError(outcome.error.code, outcome.error.message);
    if (outcome.status === 'CANCELLED')
      throw new CallError('cancelled', 'The job was cancelled and has no result.');
    if (job.tracked === false || job.resultless)
      throw new CallError('unreadable_result', 'This task stores no result, so there will never be one.');
    if (outcome.status !== 'COMPLETED') throw new TaskNotReady(job.token, job.status);
    const result = outcome.result === undefined ? await this.storedResult(job) : outcome.result;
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
  async cancel(known: Job, wish: CancelWish = {}): Promise<Job> {
    const action = {
      action: 'cancel',
      caller: known.owner,
      operator: wish.operator,
      tool: known.tool,
      token: known.token,
    } as const;
    const job = await this.act(action, this.canceller.request(known, wish));
    this.events.emit('action', {
      ...action,
      outcome: cancellationOf(job) ?? (isOutcomeUnknown(job) ? 'outcome_unknown' : 'too_late'),
    });
    this.watcher.attend(job);
    return job;
  }

  /** Rejects unless jobs could be started and read now. */
  async ping(): Promise<void> {
    await Promise.all([this.ledger.get(['']), this.backend.ping?.()]);
  }

  /** Ends all waits, now and from now on, and resolves when the calls under way have had their turn to answer. */
  async drain(): Promise<void> {
    this.draining = true;
    for (const done of this.waits) done();
    await withTimeout(CLOSE_MS, Promise.allSettled(this.writes));
    await setImmediate();
  }

  async close(): Promise<void> {
    this.sweeper.stop();
    await (this.draining ? withTimeout(CLOSE_MS / 3, Promise.allSettled(this.writes)) : this.drain());
    this.watcher.close();
    this.lookout.close();
    await withTimeout(CLOSE_MS / 3, Promise.allSettled([this.backend.close?.(), this.ledger.close()]));
  }

  private async storedResult({ token, flow }: Job): Promise<Json | undefined> {
    if (!flow) return this.backend.result(token);
    const ids = stepsOf(flow).flatMap(({ index, last }) => (last ? idOf(token, flow, index) : []));
    const states = new Map((await this.records.states(ids)).map((state) => [state.token, state]));
    return assemble(flow, (index) => states.get(idOf(token, flow, index))?.result);
  }

  private async tend(jobs: Job[]): Promise<void> {
    this.canceller.repeat(jobs);
    this.lookout.patrol(jobs);
    for (const job of jobs)
      if (Date.now() - (job.cancel?.at ?? 0) < EAGER_CANCEL_MS) this.watcher.attend(job);
    await this.approver.tend(jobs);
  }

  /** Work that a shutdown lets finish. */
  private finishing<T>(work: Promise<T>): Promise<T> {
    this.writes.add(work);
    return work.finally(() => this.writes.delete(work));
  }

  /** Work whose failure is reported as the action's outcome. */
  private async act<T>(action: Omit<Action, 'outcome'>, work: Promise<T>): Promise<T> {
    try {
      return await this.finishing(work);
    } catch (error) {
      const token = error instanceof PublishUnconfirmed ? error.token : action.token;
      this.events.emit('action', {
        ...action,
        token,
        outcome: error instanceof CallError ? error.code : 'error',
      });
      throw error;
    }
  }
}
