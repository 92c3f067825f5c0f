import { BackendError, CallError, messageOf, TaskNotFound } from '../common/errors.js';
import { canonicalJson, parseJson, stringifyJson } from '../common/json.js';
import { isoTime } from '../common/text.js';
import { logAndIgnore } from '../common/time.js';
import { phaseOf } from './state/phase.js';
import type { DispatchPlan, TaskBackend, TaskCall } from './backend.js';
import type { JobEvents } from './events.js';
import type { Job } from './job.js';
import type { JobStore } from './store.js';
import { PublishUnconfirmed } from './starter.js';
import {
  granted,
  unsent,
  withExpiry,
  type Approval,
  type Decision,
  type ApprovalRequest,
} from './state/approval.js';

/** By then the process that granted a job has sent it, or has died. */
const RESEND_AFTER_MS = 5000;
/** Well within the time for which a queue remembers what it was sent. */
const RESEND_FOR_MS = 3_600_000;

/** Makes the call that a request stands for. @throws CallError if the tool is no longer as it was. */
export type RebuildCall = (job: Job, request: ApprovalRequest) => Promise<Omit<TaskCall, 'token'>>;

function whyNot({ approval, cancel }: Job): string {
  if (!approval) return 'The job did not need approval.';
  const { state, decision, expiresAt } = approval;
  if (state === 'expired') return `The request expired at ${isoTime(expiresAt)}.`;
  if (decision) return `The request was ${state} by ${decision.by} at ${isoTime(decision.at)}.`;
  return cancel ? 'The request was cancelled.' : 'The request waits no more.';
}

const isUndecided = (job: Job): boolean => phaseOf(job) === 'awaiting_approval' && !job.cancel;
const destination = ({ route, flow }: DispatchPlan): string =>
  canonicalJson(parseJson(stringifyJson({ route, flow })));

function withApproval(job: Job, changes: Partial<Approval>): Job {
  return { ...job, approval: { ...job.approval!, ...changes } };
}

/** Decides on waiting jobs. The decision is one ledger write, so of all who act at once, one succeeds. */
export class Approver {
  constructor(
    private readonly backend: TaskBackend,
    private readonly records: JobStore,
    private readonly events: JobEvents,
    private readonly rebuild: RebuildCall,
    /** This process keeps the audit log. */
    private readonly serves: boolean,
  ) {}

  async approve(known: Job, decision: Decision): Promise<Job> {
    const request = isUndecided(known) ? known.approval?.request : undefined;
    if (!request) throw new CallError('invalid_arguments', whyNot(known));
    const call = await this.callFor(known, request);
    const kept = this.backend.resends ? request : undefined;
    const [before, job] = await this.decide(known, (it) => granted(it, call.tool, decision, kept)).catch(
      (error: unknown) => {
        if (!(error instanceof BackendError && error.uncertain)) throw error;
        throw new PublishUnconfirmed(
          known.token,
          `The approval may have been recorded all the same, so look at the job again. ${error.message}`,
        );
      },
    );
    try {
      return await this.tell(await this.send(job, call), decision);
    } catch (error) {
      const refused = !(error instanceof BackendError && error.uncertain);
      if (refused && (await this.takeBack(job, before))) throw error;
      await this.tell(job, decision);
      throw new PublishUnconfirmed(
        job.token,
        `The job is approved, but the broker has not confirmed it. ${messageOf(error)}`,
      );
    }
  }

  async deny(known: Job, decision: Decision): Promise<Job> {
    const [, job] = await this.decide(known, (it, now) => unsent(it, 'denied', now, decision));
    return this.tell(job, decision);
  }

  /** Finishes what other processes left: the sending of a granted job, and, where this one `serves`, the audit line. */
  async tend(jobs: Job[]): Promise<void> {
    for (const job of jobs) {
      const { state, request, decision, resentAt = 0 } = job.approval ?? {};
      if (!decision) continue;
      const waited = Date.now() - Math.max(decision.at, resentAt);
      if (state === 'granted' && request && waited > RESEND_AFTER_MS)
        await this.resend(job, request).catch(logAndIgnore);
      else if (this.serves && decision.unlogged && (!job.sending || waited > RESEND_AFTER_MS))
        await this.log(job, decision);
    }
  }

  private async callFor(job: Job, request: ApprovalRequest): Promise<TaskCall> {
    const call = { ...(await this.rebuild(job, request)), token: job.token, once: true as const };
    if (destination(this.backend.plan?.(call) ?? {}) === destination(job)) return call;
    throw new CallError(
      'invalid_arguments',
      `The routing of ${job.tool} has changed since the request. Deny it, and have the agent ask again.`,
    );
  }

  /** Gives the job as it was, and as it is. */
  private async decide(known: Job, edit: (job: Job, now: number) => Job): Promise<[Job, Job]> {
    let before: Job | undefined;
    const job = await this.records.change(known, (latest, now) => {
      const it = withExpiry(latest, now);
      before = isUndecided(it) ? it : undefined;
      return before ? edit(it, now) : it;
    });
    if (!job) throw new TaskNotFound(known.token);
    if (!before) throw new CallError('invalid_arguments', whyNot(job));
    return [before, job];
  }

  private async send(job: Job, call: TaskCall): Promise<Job> {
    await this.backend.dispatch(call);
    const confirm = (it: Job, now: number): Job => ({
      ...withApproval(it, { request: undefined, sentAt: it.approval?.sentAt ?? now }),
      sending: undefined,
    });
    return (await this.records.change(job, confirm).catch(logAndIgnore)) ?? confirm(job, Date.now());
  }

  /** The queue refused the job, so it waits again, unless another process has meanwhile tried to send it. */
  private async takeBack(job: Job, before: Job): Promise<boolean> {
    const after = await this.records
      .change(job, (it, now) => {
        if (it.status !== 'PENDING' || it.approval?.resentAt) return it;
        return it.cancel ? unsent({ ...before, cancel: it.cancel }, 'withdrawn', now) : before;
      })
      .catch(logAndIgnore);
    return after !== undefined && after.approval?.state !== 'granted';
  }

  private async resend(known: Job, request: ApprovalRequest): Promise<void> {
    const wanted = ({ status, cancel, approval }: Job): boolean =>
      status === 'PENDING' && !cancel && Date.now() - approval!.decision!.at < RESEND_FOR_MS;
    const call = wanted(known) ? await this.callFor(known, request).catch(() => undefined) : undefined;
    if (wanted(known) && !call) return;
    let claimed = false;
    const job = await this.records.change(known, (it, now) => {
      const open = it.approval?.state === 'granted' && it.approval.request !== undefined;
      claimed = open && wanted(it);
      return open ? withApproval(it, claimed ? { resentAt: now } : { request: undefined }) : it;
    });
    if (job && call && claimed) await this.send(job, call);
  }

  /** The decision is marked `unlogged` until a server has logged it, so another does if this process cannot. */
  private async tell(job: Job, decision: Decision): Promise<Job> {
    if (this.serves) return (await this.log(job, decision).catch(logAndIgnore)) ?? job;
    this.announce(job, decision);
    return job;
  }

  private async log(known: Job, decision: Decision): Promise<Job | undefined> {
    let first = false;
    const job = await this.records.change(known, (it) => {
      first = it.approval?.decision?.unlogged === true;
      return first ? withApproval(it, { decision: { ...decision, unlogged: undefined } }) : it;
    });
    if (job && first) this.announce(job, decision);
    return job;
  }

  private announce({ owner, tool, token, approval }: Job, { by }: Decision): void {
    this.events.emit('action', {
      action: 'decide',
      caller: owner,
      operator: by,
      tool,
      token,
      outcome: approval!.state,
    });
  }
}
