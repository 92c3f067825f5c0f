import { randomUUID } from 'node:crypto';
import { withTimeout } from '../common/time.js';
import type { TaskCall } from './backend.js';
import type { Dedupe } from './dedupe.js';
import type { ApprovalRequest, Job } from './job.js';
import { checkWeight, rateLimitError, rateOf, tooManyJobsError, type StartLimits } from './limits.js';
import { isUncertain, publish, PublishUnconfirmed } from './publish.js';
import type { Reconciler } from './reconciler/reconciler.js';
import { awaitApproval } from './state/approval.js';
import { doubtPublish, newJob, type Origin } from './state/create.js';
import type { Dependencies } from './store.js';
import type { AsyncToolDef } from './tool.js';
import type { Watcher } from './watcher.js';
import { workflowToken } from './workflow.js';

/** The broker's failure is reported without waiting for a ledger that may be in the same outage. */
const WRITE_TIMEOUT_MS = 250;

const MAYBE_RECORDED =
  'If this token answers not_found, the request was not recorded, and you can call again.';

export interface StartRequest extends Omit<TaskCall, 'token'>, Origin {
  limits: StartLimits;
  /** The request for approval, if the job needs one. */
  held?: ApprovalRequest;
  /** The call's `dedupeKey`, if the undelivered job of an equal call can be returned instead of a new job. */
  key?: string;
  /** The token for a new job, from `newToken`. */
  token?: string;
}

export interface StartResult {
  job: Job;
  /** The job belongs to an earlier, equal call. */
  repeated: boolean;
  /** The earlier call never got its reply. */
  stray?: true;
}

export const newToken = (tool: AsyncToolDef): string => (tool.workflow ? workflowToken() : randomUUID());

/** Writes a job to the ledger, and then publishes it. */
export class Starter {
  constructor(
    private readonly deps: Dependencies,
    private readonly dedupe: Dedupe,
    private readonly watcher: Watcher,
    private readonly reconciler: Reconciler,
    private readonly defaultTtl: number,
  ) {}

  async start(request: StartRequest): Promise<StartResult> {
    const { tool, args, kwargs, headers, bound, trace, held } = request;
    await this.dedupe.pendingWrite(request);
    const call = { token: request.token ?? newToken(tool), tool, args, kwargs, headers, bound, trace };
    const plan = this.deps.backend.plan?.(call) ?? {};
    const created = newJob(call, plan, request, this.defaultTtl, this.deps.clock.now());
    const job = this.deps.store.withOutbox(held ? awaitApproval(created, tool, held) : created);
    const endPublishing = this.watcher.watchBeforePublish(job);
    try {
      const repeat = await this.admit(request, job);
      if (repeat) {
        endPublishing();
        return repeat;
      }
      const started = held ? job : await publish(this.deps, job, call, () => this.rollBack(job));
      return { job: endPublishing(started) ?? started, repeated: false };
    } catch (error) {
      endPublishing();
      // The token is another job's if the call repeats an unconfirmed one.
      if (!held && error instanceof PublishUnconfirmed && error.token === job.token)
        await this.writeOrDefer(() => this.deps.store.update(job, doubtPublish));
      throw error;
    }
  }

  /** Writes the job, or returns the earlier job that the call repeats. @throws CallError if a limit is reached. */
  private async admit(request: StartRequest, job: Job): Promise<StartResult | undefined> {
    // An untracked job is never seen to finish, so only the rate limit applies to it.
    const cap = job.tracked === false ? undefined : request.limits.maxUnfinishedJobs;
    const rate = rateOf(request.tool, request.limits);
    checkWeight(job, cap, rate);
    let replacing: string | undefined;
    for (;;) {
      const admission = { cap, rate, ...this.dedupe.checksFor(request, job, replacing) };
      const rejection = await this.deps.ledger.create(job, admission).catch((error: unknown) => {
        if (!isUncertain(error)) throw error;
        // The write may still arrive. An operator could approve such a request before it is deleted, so it is not refused.
        if (job.approval) throw new PublishUnconfirmed(job.token, `${MAYBE_RECORDED} ${error.message}`);
        this.reconciler.writeLater(() => this.deps.ledger.delete(job));
        throw error;
      });
      if (!rejection) return undefined;
      if (rejection.kind === 'cap') throw tooManyJobsError(job, cap!);
      if (rejection.kind === 'rate') throw rateLimitError(job, rate!, rejection.retryMs);
      const earlier = await this.dedupe.earlierJob(request, rejection);
      const stray = rejection.kind === 'undelivered' || undefined;
      if (earlier) return { job: earlier, repeated: true, stray };
      if (rejection.kind === 'claim') replacing = rejection.value;
    }
  }

  /** The job will not run even if its entry cannot be deleted yet, since nothing publishes it again. */
  private async rollBack(job: Job): Promise<true> {
    await this.writeOrDefer(() => this.deps.ledger.delete(job));
    return true;
  }

  private async writeOrDefer(write: () => Promise<unknown>): Promise<void> {
    const attempt = write().catch(() => this.reconciler.writeLater(write));
    await withTimeout(WRITE_TIMEOUT_MS, attempt, this.deps.clock);
  }
}
