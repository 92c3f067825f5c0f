import { batched } from '../../common/batch.js';
import type { CancelReport, JobRef, TaskBackend } from '../backend.js';
import type { Job } from '../job.js';
import type { TaskStatus } from '../status.js';
import { idOf, StepStatus, markOf, openSteps, type WorkflowState, type Step } from '../workflow.js';
import { hasSucceeded, turnsOf } from '../state/step-status.js';
import { weigh, type Reports } from '../state/observe.js';

/** Applies an edit to the job's ledger entry. */
export type Change = (edit: (job: Job, now: number) => Job) => Promise<unknown>;

const STATUSES: Partial<Record<StepStatus, TaskStatus>> = {
  [StepStatus.running]: 'RUNNING',
  [StepStatus.retrying]: 'RETRYING',
};

/** A step as a backend knows it. Work that a task started is first looked for where that task went. */
export function refOf(
  { token, tracked, route: own }: Job,
  flow: WorkflowState,
  { index, route }: Step,
): JobRef {
  const status = STATUSES[markOf(flow, index)] ?? 'PENDING';
  return { token: idOf(token, flow, index), status, tracked, route: route ?? { ...own, guessed: true } };
}

/** One attempt to cancel every step that has not ended. The job ends when no step can run any more. */
export async function cancelSteps(
  backend: TaskBackend,
  job: Job,
  flow: WorkflowState,
  change: Change,
): Promise<CancelReport> {
  const record = batched((reports: Reports) => change((it, now) => weigh(it, reports, now)));
  async function cancel(step: Step): Promise<[Step, CancelReport]> {
    const ref = refOf(job, flow, step);
    const report = await backend.cancel(ref, {
      // It ends in a moment, and a signal would leave its group half sent.
      terminate: job.cancelMode === 'terminate' && !step.hidden,
      memo: flow.memos?.[step.index],
      seen: (search) => record([ref.token, { search }]),
    });
    return [step, step.hidden ? { ...report, message: undefined } : report];
  }

  const open = openSteps(flow).filter(
    ({ index }) => markOf(flow, index) !== StepStatus.dropped && !hasSucceeded(markOf(flow, index)),
  );
  // The first message holds all the others, which spares the workers a revoke of each.
  const first =
    flow.marks === undefined && !flow.memos ? await Promise.all(open.splice(0, 1).map(cancel)) : [];
  if (first[0]?.[1].outcome === 'removed') return { outcome: 'removed' };
  const reports = [...first, ...(await Promise.all(open.map(cancel)))];

  const stopped: Reports = [];
  const memos = { ...flow.memos };
  for (const [{ index }, { outcome, message, memo }] of reports) {
    const token = idOf(job.token, flow, index);
    if (outcome !== 'requested') stopped.push([token, { stored: { token, status: 'CANCELLED', message } }]);
    else if (memo !== undefined) memos[index] = memo;
  }
  const remembered = JSON.stringify(memos) === JSON.stringify(flow.memos);
  await change((it, now) =>
    weigh(remembered || !it.flow ? it : { ...it, flow: { ...it.flow, memos } }, stopped, now),
  );

  const turns = turnsOf(flow);
  const going = reports.flatMap(([{ index }, report]) =>
    report.outcome === 'requested' && turns[index] === 'ready' ? report : [],
  );
  const { message, memo } = going.find((report) => report.message) ?? going[0] ?? {};
  const pauseMs = Math.min(...reports.map(([, report]) => report.pauseMs ?? 0));
  return {
    outcome: 'requested',
    message,
    memo,
    pauseMs: Number.isFinite(pauseMs) && pauseMs > 0 ? pauseMs : undefined,
  };
}
