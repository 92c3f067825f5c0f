import { CallError, TaskNotFound } from '../common/errors.js';
import { canonicalJson, parseJson, stringifyJson } from '../common/json.js';
import { isoTime } from '../common/text.js';
import { logAndIgnore } from '../common/time.js';
import type { DispatchPlan, TaskCall } from './backend.js';
import { INTERVALS } from './intervals.js';
import type { ApprovalRequest, Decision, Job } from './job.js';
import { isUncertain, publish, PublishUnconfirmed } from './publish.js';
import * as transitions from './state/approval.js';
import { phaseOf } from './state/phase.js';
import type { Dependencies, Transition } from './store.js';

/** Builds the call that a request stands for. @throws CallError if the tool has changed since the request. */
export type RebuildCall = (job: Job, request: ApprovalRequest) => Promise<Omit<TaskCall, 'token'>>;

const canBeDecided = (job: Job): boolean => phaseOf(job) === 'awaiting_approval' && !job.cancel;

function cannotDecideError({ approval, cancel }: Job): CallError {
  const error = (message: string): CallError => new CallError('invalid_arguments', message);
  if (!approval) return error('The job did not need approval.');
  const { state, decision, expiresAt } = approval;
  if (state === 'expired') return error(`The request expired at ${isoTime(expiresAt)}.`);
  if (decision) return error(`The request was ${state} by ${decision.by} at ${isoTime(decision.at)}.`);
  return error(cancel ? 'The request was cancelled.' : 'The request is no longer waiting.');
}

/** For comparing with what the ledger stored, so it takes the same trip through JSON. */
const routingOf = ({ route, flow }: DispatchPlan): string =>
  canonicalJson(parseJson(stringifyJson({ route, flow })));

/** Approves and denies requests. A decision is one ledger write, so only one of two concurrent decisions succeeds. */
export class Approvals {
  constructor(
    private readonly deps: Dependencies,
    private readonly rebuildCall: RebuildCall,
    /** False in a command, which leaves the audit line of its decision to a server. */
    private readonly keepsAuditLog: boolean,
  ) {}

  async approve(known: Job, decision: Decision): Promise<Job> {
    const { backend, store } = this.deps;
    const request = canBeDecided(known) ? known.approval?.request : undefined;
    if (!request) throw cannotDecideError(known);
    const call = await this.callFor(known, request);
    const grant: Transition = (job) =>
      transitions.approve(job, call.tool, decision, backend.resends ? request : undefined);
    const { before, job } = await this.decide(known, grant).catch((error: unknown) => {
      if (!isUncertain(error)) throw error;
      throw new PublishUnconfirmed(
        known.token,
        `Check the job again: the approval may have been recorded. ${error.message}`,
      );
    });
    async function rollBack(): Promise<boolean> {
      const after = await store
        .update(job, (it, now) => transitions.revertApproval(it, before, now))
        .catch(logAndIgnore);
      return after !== undefined && after.approval?.state !== 'granted';
    }
    try {
      return await this.audit(await publish(this.deps, job, call, rollBack), decision);
    } catch (error) {
      if (!(error instanceof PublishUnconfirmed)) throw error;
      await this.audit(job, decision);
      throw new PublishUnconfirmed(
        job.token,
        `The job is approved, but the broker has not confirmed it. ${error.message}`,
      );
    }
  }

  async deny(known: Job, decision: Decision): Promise<Job> {
    const { job } = await this.decide(known, (it, now) => transitions.deny(it, decision, now));
    return this.audit(job, decision);
  }

  /** Finishes what the deciding process left undone: writing the audit line, and publishing the job. */
  async resume(known: Job): Promise<void> {
    const { store, clock } = this.deps;
    const { state, request, decision, resentAt = 0 } = known.approval ?? {};
    if (!decision) return;
    const abandoned = clock.now() - Math.max(decision.at, resentAt) > INTERVALS.approval.republishAfter;
    // The audit line comes first, since a broker that is down can fail each publish for an hour.
    const mustAudit = this.keepsAuditLog && decision.unlogged && (!known.sending || abandoned);
    const job = mustAudit ? await this.audit(known, decision) : known;
    if (state !== 'granted' || !abandoned) return;
    if (request) await this.republish(job, request, decision).catch(logAndIgnore);
    else if (job.sending) await store.update(job, transitions.settleUnconfirmed).catch(logAndIgnore);
  }

  /** The call that an approval would publish. @throws CallError if its tool or its routing has changed. */
  async callFor(job: Job, request: ApprovalRequest): Promise<TaskCall> {
    const call = { ...(await this.rebuildCall(job, request)), token: job.token, once: true as const };
    if (routingOf(this.deps.backend.plan?.(call) ?? {}) === routingOf(job)) return call;
    throw new CallError(
      'invalid_arguments',
      `Deny the request, and have the agent ask again. The routing of ${job.tool} has changed since the request.`,
    );
  }

  private async decide(known: Job, transition: Transition): Promise<{ before: Job; job: Job }> {
    let before: Job | undefined;
    const job = await this.deps.store.update(known, (latest, now) => {
      const current = transitions.endStaleRequest(latest, now);
      before = canBeDecided(current) ? current : undefined;
      return before ? transition(before, now) : current;
    });
    if (!job) throw new TaskNotFound(known.token);
    if (!before) throw cannotDecideError(job);
    return { before, job };
  }

  /** The call has `once`, so the broker drops it if the first publish did arrive. */
  private async republish(known: Job, request: ApprovalRequest, decision: Decision): Promise<void> {
    const { store, clock } = this.deps;
    const isNeeded = ({ status, cancel }: Job): boolean =>
      status === 'PENDING' && !cancel && clock.now() - decision.at < INTERVALS.approval.republishFor;
    const call = isNeeded(known) ? await this.callFor(known, request).catch(() => undefined) : undefined;
    // A replica that still has the tool's old definition may be able to build the call.
    if (isNeeded(known) && !call) return;
    let shouldPublish = false;
    const job = await store.update(known, (it, now) => {
      const unpublished = it.approval?.state === 'granted' && it.approval.request !== undefined;
      shouldPublish = unpublished && isNeeded(it);
      if (!unpublished) return it;
      return shouldPublish ? transitions.markRepublishing(it, now) : transitions.abandonRepublish(it);
    });
    if (job && call && shouldPublish) await publish(this.deps, job, call);
  }

  /** Of the servers, only the one that clears the decision's `unlogged` flag emits it. */
  private async audit(known: Job, { by }: Decision): Promise<Job> {
    let shouldEmit = true;
    const clearFlag: Transition = (job) => {
      const audited = transitions.markAudited(job);
      shouldEmit = audited !== job;
      return audited;
    };
    const job = this.keepsAuditLog
      ? await this.deps.store.update(known, clearFlag).catch(logAndIgnore)
      : known;
    if (job && shouldEmit) {
      const { owner: caller, tool, token, approval } = job;
      this.deps.events.emit('action', {
        action: 'decide',
        caller,
        operator: by,
        tool,
        token,
        outcome: approval!.state,
      });
    }
    return job ?? known;
  }
}
