import type { Job } from '../job.js';
import type { Observation, ResultHandle, TaskState } from '../observation.js';
import { isFinal } from '../status.js';
import {
  stepsOf,
  StepStatus,
  taskIdOf,
  unfinishedSteps,
  uuidHashes,
  type Step,
  type WorkflowState,
} from '../workflow.js';
import { isOutcomeUnknown } from './phase.js';
import { applyStepObservations, setStepStatuses } from './step-status.js';
import { applyTaskObservation } from './task.js';
import { WorkflowStatus } from './workflow-status.js';

/** In the order in which they were made. */
export type Observations = [taskId: string, observation: Observation][];

const RESULT_IS_HANDLE =
  'Do not take the result as the outcome of the work. It is a Celery handle: the ids of other tasks, which may still be running or may have failed.';
const FOLLOW_IS_OFF = 'To have the job wait for those tasks, set follow: true on its tool in the manifest.';
const CANNOT_FOLLOW = 'To have a job wait for those tasks, declare them as a workflow in the manifest.';
const followAdvice = (job: Job): string => (job.unfollowable ? CANNOT_FOLLOW : FOLLOW_IS_OFF);
const HANDLE_UNREADABLE =
  'If the task returned other tasks that it started, they were not followed, and may still be running or may have failed.';

/** The ids of the job's tasks whose state can still change. */
export function openTaskIds({ token, flow }: Job): string[] {
  return flow ? unfinishedSteps(flow).map(({ index }) => taskIdOf(token, flow, index)) : [token];
}

/** Applies what was observed of the job's tasks. */
export function applyObservations(job: Job, observations: Observations, now: number): Job {
  if (job.flow) return observeWorkflow(job, job.flow, observations, now);
  let next = job;
  for (const [id, observation] of observations)
    if (id === job.token && !next.flow) next = observeTask(next, observation, now);
  return next;
}

/** A result that names other tasks turns the job into a workflow, if its tool has `follow`. */
function observeTask(job: Job, { stored, search }: Observation, now: number): Job {
  if (job.follows && stored?.status === 'COMPLETED' && stored.error?.code === 'unreadable_result')
    return applyTaskObservation(job, { stored: { ...stored, message: HANDLE_UNREADABLE }, search }, now);
  if (!stored?.handle) return applyTaskObservation(job, { stored, search }, now);
  const { started, doubt } = checkHandle(job, stored.handle);
  if (job.follows && started) return applyObservations(followTasks(job, started), [], now);
  const message = `${RESULT_IS_HANDLE} ${job.follows ? `They were not followed: ${doubt}.` : followAdvice(job)}`;
  return applyTaskObservation(job, { stored: { ...stored, handle: undefined, message }, search }, now);
}

/** A task can publish another under an id that its caller chose, and that id could be someone else's job. */
function checkHandle({ givenIds = [] }: Job, handle: ResultHandle): ResultHandle {
  const given = new Set(givenIds);
  const chosenByCaller = uuidHashes(handle.started?.ids ?? []).some((hash) => given.has(hash));
  return chosenByCaller ? { doubt: 'one of their ids came with the call' } : handle;
}

/** The task that started the others becomes the workflow's first step. */
function followTasks(job: Job, { shape, ids = [] }: WorkflowState): Job {
  const flow = { shape: { chain: [{}, shape] }, ids: [job.token, ...ids], marks: StepStatus.done };
  return { ...job, flow, foretold: undefined };
}

/** Updates each step, folds the steps into the observation of one task, and applies that like any other. */
function observeWorkflow(job: Job, before: WorkflowState, observations: Observations, now: number): Job {
  const observed = latestByStep(job, before, observations);
  const cancelled = job.cancel !== undefined;
  const flow = applyStepObservations(before, observed, cancelled);
  const workflow = new WorkflowStatus(flow);
  const stored: TaskState = { token: job.token, ...workflow.taskState(observed, cancelled) };
  const updated = flow === before ? job : { ...job, flow };
  // Steps beside a failed or cancelled one go on, which does not mean that the job is running after all.
  const applies =
    !isFinal(job.status) || isFinal(stored.status) || (isOutcomeUnknown(job) && flow !== before);
  const next = applies
    ? observeTask(updated, { stored, search: workflow.locateResult(observed) }, now)
    : updated;
  const followedMoreTasks = next.flow !== updated.flow;
  if (!isFinal(next.status) || followedMoreTasks) return next;

  if (next.status === 'FAILED' && !isOutcomeUnknown(next)) {
    // If a provisional failure has just become final, its step is not among those observed now.
    const provisionalStep = isFinal(job.status) || isFinal(stored.status) ? undefined : job.foretold?.rank;
    const failedSteps =
      provisionalStep === undefined
        ? workflow.failedSteps(observed)
        : { [provisionalStep]: StepStatus.stopped };
    return recordFailedSteps(next, setStepStatuses(flow, failedSteps));
  }
  return isFinal(job.status) ? next : finishWorkflow(next, flow, workflow);
}

/** Names the step that went missing, and drops what only an unfinished job needs. */
function finishWorkflow(job: Job, flow: WorkflowState, workflow: WorkflowStatus): Job {
  const [missing] = isOutcomeUnknown(job) ? workflow.currentSteps() : [];
  const error = missing && job.error ? { ...job.error, step: workflow.nameOf(missing) } : job.error;
  const results = job.status === 'COMPLETED' ? undefined : flow.results;
  return { ...job, error, flow: { ...flow, results, live: undefined } };
}

function latestByStep(job: Job, flow: WorkflowState, observations: Observations): Map<Step, Observation> {
  const steps = new Map(stepsOf(flow).map((step) => [taskIdOf(job.token, flow, step.index), step]));
  const latest = new Map<Step, Observation>();
  for (const [id, observation] of observations) {
    const step = steps.get(id);
    if (step && supersedes(observation.stored, latest.get(step)?.stored)) latest.set(step, observation);
  }
  return latest;
}

/** Only a full report of an outcome replaces an outcome. */
function supersedes(later: TaskState | undefined, earlier: TaskState | undefined): boolean {
  if (!earlier || !isFinal(earlier.status)) return true;
  return later !== undefined && isFinal(later.status) && !later.early;
}

/** A failure stops no other step. While any can run, the job is unresolved and can still be cancelled. */
function recordFailedSteps(job: Job, flow: WorkflowState): Job {
  const stragglers = new WorkflowStatus(flow).hasLiveSteps() || undefined;
  if (flow === job.flow && stragglers === job.stragglers) return job;
  const tooLate = job.cancel?.outcome === 'requested' && !stragglers;
  return { ...job, flow, stragglers, cancel: tooLate ? { ...job.cancel, outcome: 'too_late' } : job.cancel };
}
