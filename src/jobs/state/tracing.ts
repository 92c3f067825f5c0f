// A job whose task returned an id that has yet to prove its own. See follow.ts.
import { joinSentences } from '../../common/text.js';
import type { Job } from '../job.js';
import type { Observation, TaskState } from '../observation.js';
import { isFinal } from '../status.js';
import { stepsOf, StepStatus, type Step, type WorkflowState } from '../workflow.js';
import { endJob } from './end.js';
import { endTracing, traceThrough } from './follow.js';
import { isCertainlyAbsent } from './liveness.js';
import { isOutcomeUnknown } from './phase.js';
import { applyStepObservations, setStepStatuses } from './step-status.js';
import { applyTaskObservation } from './task.js';
import { WorkflowStatus } from './workflow-status.js';

const TRACING = 'The task has returned an id. The job goes on with the tasks that it started.';
const NOT_TRACED =
  'Do not take the result as the outcome of the work. The task started other tasks and returned an id, which was not followed: the result backend does not show that it is one of theirs.';
const NOT_TRACED_FIX = 'To have its work followed, the task should return the AsyncResult and not its id.';

/** The state of the returned id is used for nothing until that id proves to be the job's own. */
export function observeTracing(
  job: Job,
  before: WorkflowState,
  observations: Map<Step, Observation>,
  now: number,
): Job {
  if (isFinal(job.status)) return job;
  const returnedStep = stepsOf(before).at(-1)!;
  const { stored: returned, search: returnedSearch } = observations.get(returnedStep) ?? {};
  const observed = new Map(observations).set(returnedStep, { search: returnedSearch });
  // A chord's body is nobody's child, but its record names the member that sent it.
  if (returned?.parentId !== undefined && before.ids?.includes(returned.parentId))
    return { ...job, flow: endTracing(job, before) };

  const ownOnly = new Map([...observed].filter(([step]) => step !== returnedStep));
  const flow = recordFailures(applyStepObservations(before, ownOnly, job.cancel !== undefined), ownOnly);
  const traced = traceThrough(
    job,
    flow,
    [...ownOnly.values()].flatMap(({ stored }) => stored?.children ?? []),
  );
  const updated = traced === before ? job : { ...job, flow: traced };
  if (traced !== flow) return updated;

  // Celery stores a step's failure under the last id of its chain or chord too.
  const error = flow.tracing?.error;
  if (error && returned?.status === 'FAILED') return endJob(updated, { status: 'FAILED', error }, now);
  const workflow = new WorkflowStatus(flow);
  if (job.cancel && !error && !workflow.hasLiveSteps()) return endJob(updated, { status: 'CANCELLED' }, now);

  const search = workflow.locateResult(observed);
  const next = applyTaskObservation(
    updated,
    { stored: { token: job.token, status: 'RUNNING', message: TRACING }, search },
    now,
  );
  const ownHaveEnded = workflow.currentSteps().every((step) => step === returnedStep);
  const nothingLeft =
    (ownHaveEnded && returned && isFinal(returned.status)) || isCertainlyAbsent(next, search, now);
  return nothingLeft || isOutcomeUnknown(next) ? endJob(updated, notTraced(flow), now) : next;
}

/** A child that fails may be unrelated to the returned id, so its failure alone does not fail the job. */
function recordFailures(flow: WorkflowState, observed: Map<Step, Observation>): WorkflowState {
  const failed = [...observed].flatMap(([{ index }, { stored }]) =>
    stored?.status === 'FAILED' ? { index, ...stored } : [],
  );
  const next = setStepStatuses(
    flow,
    Object.fromEntries(failed.map(({ index }) => [index, StepStatus.stopped])),
  );
  const { error, task } = failed[0] ?? {};
  return error && !flow.tracing?.error ? { ...next, tracing: { error: { ...error, step: task } } } : next;
}

function notTraced({ ids, tracing }: WorkflowState): Omit<TaskState, 'token'> {
  const fate = tracing?.error
    ? 'One of those tasks has failed.'
    : 'Those tasks may still be running or may have failed.';
  return {
    status: 'COMPLETED',
    result: ids?.at(-1),
    message: joinSentences(NOT_TRACED, fate, NOT_TRACED_FIX),
  };
}
