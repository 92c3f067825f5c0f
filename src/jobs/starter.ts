import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BackendError } from '../common/errors.js';
import { sha256 } from '../common/hash.js';
import { canonicalJson } from '../common/json.js';
import { logAndIgnore, withTimeout } from '../common/time.js';
import { phaseOf } from './state/phase.js';
import { awaiting, type ApprovalRequest } from './state/approval.js';
import type { TaskBackend, TaskCall } from './backend.js';
import { newJob, type Job, type Origin } from './job.js';
import type { Admission, Claim, Ledger, Obstacle } from './ledger/ledger.js';
import { rateOf, refuseOverweight, tooFast, tooMany, type StartLimits } from './limits.js';
import type { JobStore } from './store.js';
import { readStrayNote, type UndeliveredJob, type Strays } from './dedupe.js';
import type { AsyncToolDef } from './tool.js';
import { workflowToken } from './workflow.js';

/** The refusal must not wait for a ledger that is in the same outage. */
const DISCARD_MS = 250;
const TWIN_PATIENCE_MS = 3000;
const TWIN_POLL_MS = 10;
const UNCONFIRMED = 'The same call was made before, and the broker never confirmed that one.';

export interface StartRequest extends Omit<TaskCall, 'token'>, Origin {
  limits: StartLimits;
  /** The job is to wait for approval, and this is kept of it. */
  held?: ApprovalRequest;
  /** Its `callKey`, if a stray of an equal call will do in place of a new job. */
  key?: string;
  /** For a new job, from `tokenFor`. */
  token?: string;
}

export interface StartResult {
  job: Job;
  /** The job is that of an earlier, equal call. */
  repeated: boolean;
  /** That call never got its answer. */
  stray?: true;
}

/** Nobody knows whether the broker took a job. It may be queued, so its token is worth having. */
export class PublishUnconfirmed extends BackendError {
  constructor(
    readonly token: string,
    message: string,
  ) {
    super(message, { uncertain: true });
  }
}

export const newToken = (tool: AsyncToolDef): string => (tool.workflow ? workflowToken() : randomUUID());

/** What equal calls of one caller share. */
export function dedupeKey({ owner, tool, args, kwargs, headers, bound, held }: StartRequest): string {
  // The ledger has all else of a held call, so a quick hash of the whole would give away what is in `fixed`.
  const call = held
    ? [held.arguments, held.claims, held.digest]
    : [args, kwargs, ...[headers, bound].filter(Boolean)];
  return sha256(canonicalJson([owner, tool.name, ...call]));
}

function claimFor(request: StartRequest, job: Job): Claim | undefined {
  const { tool } = request;
  if (!tool.deduplicate) return undefined;
  const waitMs = (job.approval?.expiresAt ?? job.createdAt) - job.createdAt;
  return { key: request.key ?? dedupeKey(request), ms: waitMs + Math.ceil(tool.deduplicate * 1000) };
}

/** A cancel that comes with a message is one that cannot stop the job, which will therefore do its work. */
function isWrittenOff(job: Job): boolean {
  if (job.late) return job.status !== 'COMPLETED' && job.late.status !== 'COMPLETED';
  if (job.aliveAt) return false;
  if (job.status === 'FAILED' || job.status === 'CANCELLED' || job.cancel?.binding) return true;
  return phaseOf(job) === 'cancelling' && !job.cancel?.message;
}

/** Records a job and then sends it, once. */
export class Starter {
  private readonly refused = new Set<Job>();

  constructor(
    private readonly backend: TaskBackend,
    private readonly ledger: Ledger,
    private readonly records: JobStore,
    private readonly strays: Strays,
    private readonly defaultTtl: number,
  ) {}

  /** `onNew` is told of the job before it is recorded or sent. */
  async start(request: StartRequest, onNew: (job: Job) => void): Promise<StartResult> {
    const { tool, args, kwargs, headers, bound, trace, limits, key } = request;
    const pending = this.strays.pending(key);
    if (pending) await pending;
    const call = {
      token: request.token ?? newToken(tool),
      tool,
      args,
      kwargs,
      headers,
      bound,
      trace,
    };
    const plan = this.backend.plan?.(call) ?? {};
    const fresh = newJob(call, plan, request, this.defaultTtl, Date.now());
    const job = request.held ? awaiting(fresh, tool, request.held) : fresh;
    // Nothing tells when a job that is not tracked has finished, so only the rate bounds those.
    const cap = job.tracked === false ? undefined : limits.maxUnfinishedJobs;
    const rate = rateOf(call.tool, limits);
    refuseOverweight(job, cap, rate);
    onNew(job);
    let claim = claimFor(request, job);
    for (let obstacle; (obstacle = await this.record(job, { stray: key, claim, cap, rate }));) {
      if (obstacle.kind === 'stray') {
        const found = readStrayNote(obstacle.holder);
        const stray = found && (await this.adopt(key!, found));
        if (stray) return { job: stray, repeated: true, stray: true };
        continue;
      }
      if (obstacle.kind === 'cap') throw tooMany(job, cap!);
      if (obstacle.kind === 'rate') throw tooFast(job, rate!, obstacle.retryMs);
      const twin = await this.liveTwin(obstacle.holder);
      // The window of a job that needed approval begins with that.
      const lapsed = Date.now() > (twin?.approval?.decision?.at ?? Infinity) + tool.deduplicate! * 1000;
      if (twin && !lapsed) return { job: twin, repeated: true };
      claim = { ...claim!, replacing: obstacle.holder };
    }
    return { job: job.approval ? job : await this.send(call, job), repeated: false };
  }

  /** Deletes the entries of refused jobs that could not be deleted at the time. */
  async tidy(): Promise<void> {
    for (const job of this.refused) {
      await this.ledger.delete(job);
      this.refused.delete(job);
    }
  }

  private async record(job: Job, admission: Admission): Promise<Obstacle | undefined> {
    try {
      return await this.ledger.create(job, admission);
    } catch (error) {
      // The write may still arrive, for a job that will never be sent.
      if (error instanceof BackendError && error.uncertain) this.refused.add(job);
      throw error;
    }
  }

  private async discard(job: Job): Promise<void> {
    await this.ledger.delete(job).catch(() => this.refused.add(job));
  }

  private async send(call: TaskCall, job: Job): Promise<Job> {
    try {
      await this.backend.dispatch(call);
    } catch (error) {
      if (error instanceof BackendError && error.uncertain)
        throw new PublishUnconfirmed(job.token, error.message);
      await withTimeout(DISCARD_MS, this.discard(job));
      throw error;
    }
    if (!job.sending) return job;
    const confirm = (it: Job): Job => ({ ...it, sending: undefined });
    return (await this.records.change(job, confirm).catch(logAndIgnore)) ?? confirm(job);
  }

  private async adopt(key: string, stray: UndeliveredJob): Promise<Job | undefined> {
    const [job] = await this.records.load([stray.token]).catch((error: unknown) => {
      // The caller is left without the token once more.
      void this.strays.leave(key, Promise.resolve(stray));
      throw error;
    });
    // Whoever cancelled it has had its token.
    if (job?.cancel && isWrittenOff(job)) return undefined;
    if (stray.unconfirmed && job?.status === 'PENDING') throw new PublishUnconfirmed(job.token, UNCONFIRMED);
    return job;
  }

  /** The earlier job, once the broker has it; undefined if it was refused, has failed or was cancelled. */
  private async liveTwin(token: string): Promise<Job | undefined> {
    for (const deadline = Date.now() + TWIN_PATIENCE_MS; Date.now() < deadline; await sleep(TWIN_POLL_MS)) {
      const [twin] = await this.records.load([token]);
      if (!twin || isWrittenOff(twin)) return undefined;
      if (!twin.sending || twin.status !== 'PENDING') return twin;
    }
    throw new PublishUnconfirmed(token, UNCONFIRMED);
  }
}
