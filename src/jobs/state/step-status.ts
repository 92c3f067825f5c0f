import { getOrCreate } from '../../common/cache.js';
import { canonicalJson } from '../../common/json.js';
import type { Observation, TaskState } from '../observation.js';
import { statusOf, stepsOf, StepStatus, type Step, type WorkflowState } from '../workflow.js';

const { pending, running, retrying, provisional, done, stopped } = StepStatus;

export const hasSucceeded = (status: StepStatus): boolean => status === done || status === provisional;
export const isActive = (status: StepStatus): boolean => status === running || status === retrying;

/** Applies what was observed of each step. Returns the same object if nothing changes. */
export function applyStepObservations(
  flow: WorkflowState,
  observed: Map<Step, Observation>,
  cancelled: boolean,
): WorkflowState {
  const steps = stepsOf(flow);
  const statuses = steps.map(({ index }) => statusOf(flow, index));
  const live = { ...flow.live };
  const published = new Set<number>();
  const newResults: NonNullable<WorkflowState['results']> = {};
  let { ending } = flow;
  for (const [{ index, last }, observation] of observed) {
    const { stored, search } = observation;
    const before = statuses[index]!;
    statuses[index] = nextStatus(before, observation, cancelled);
    if (search?.place || stored?.status === 'CANCELLED') published.add(index);
    if (!stored) continue;
    const { status, progress, metadata, message, retryMs, result } = stored;
    if (status === 'RUNNING' || status === 'RETRYING') live[index] = { progress, metadata, message, retryMs };
    if (statuses[index] === before) continue;
    if (last && status === 'COMPLETED' && (!stored.early || stored.error))
      ending = endingAfter(ending, stored);
    // After a cancel, how a step that never started was stopped is of no interest.
    if (status === 'CANCELLED' && (!cancelled || before === running)) ending = { ...ending, message };
    if (last && result !== undefined) newResults[index] = result;
  }
  inferEarlierSuccesses(steps, statuses, published);
  for (const index of Object.keys(live).map(Number))
    if (!isActive(statuses[index] ?? pending)) delete live[index];

  const marks = statuses.join('');
  if (marks === (flow.marks ?? '').padEnd(marks.length, pending) && liveKey(live) === liveKey(flow.live))
    return flow;
  const results = Object.keys(newResults).length > 0 ? { ...flow.results, ...newResults } : flow.results;
  return { ...flow, marks, live, results, ending };
}

/** Records each step that has succeeded while nothing shows that it published its successor. `steps` is keyed by task id. */
export function recordUnconfirmedSends(
  flow: WorkflowState,
  observed: Map<Step, Observation>,
  steps: Map<string, Step>,
): WorkflowState {
  const sendUnconfirmed = { ...flow.sendUnconfirmed };
  for (const [step, { stored }] of observed) {
    if (stored?.status !== 'COMPLETED' || step.last || step.endsMember || step.hidden) continue;
    const { children, result, error } = stored;
    const childSteps = children?.flatMap(({ tasks }) => tasks.ids.flatMap((id) => steps.get(id) ?? []));
    if (childSteps?.some(({ after }) => after.includes(step.index))) delete sendUnconfirmed[step.index];
    else if (children) sendUnconfirmed[step.index] = { unlisted: true, result, error };
    else sendUnconfirmed[step.index] ??= {};
  }
  const isUnseen = (step: Step): boolean =>
    statusOf(flow, step.index) === pending && !observed.get(step)?.search?.place;
  for (const index of Object.keys(sendUnconfirmed).map(Number)) {
    const successors = stepsOf(flow).filter(({ after }) => after.length === 1 && after[0] === index);
    if (successors.length === 0 || !successors.every(isUnseen)) delete sendUnconfirmed[index];
  }
  const summarize = (it: WorkflowState['sendUnconfirmed'] = {}): string =>
    Object.entries(it)
      .map(([index, { unlisted }]) => [index, unlisted])
      .join();
  return summarize(sendUnconfirmed) === summarize(flow.sendUnconfirmed) ? flow : { ...flow, sendUnconfirmed };
}

function nextStatus(status: StepStatus, { stored, search }: Observation, cancelled: boolean): StepStatus {
  if (stored?.status === 'COMPLETED') return stored.early && status !== done ? provisional : done;
  if (hasSucceeded(status) || status === stopped) return status;
  if (stored?.status === 'CANCELLED') return stopped;
  // The bridge's cancel causes an unclear REVOKED record only when it terminates a running step.
  if (stored?.revoked === 'unclear' && cancelled && status !== running && !search?.place) return stopped;
  if (stored?.status === 'RETRYING') return retrying;
  if (stored?.status === 'RUNNING') return running;
  return status === pending && search?.place?.at === 'running' ? running : status;
}

/** A step with `ignore_result` stores nothing, but it has succeeded if a later step was published. */
function inferEarlierSuccesses(steps: readonly Step[], statuses: StepStatus[], published: Set<number>): void {
  const visited = new Set<readonly number[]>();
  for (const { index, after } of steps.toReversed()) {
    const wasPublished = published.has(index) || (statuses[index] !== pending && statuses[index] !== stopped);
    if (!wasPublished || visited.has(after)) continue;
    visited.add(after);
    for (const earlier of after) if (statuses[earlier] !== done) statuses[earlier] = provisional;
  }
}

function endingAfter(
  ending: WorkflowState['ending'],
  { message, error, resultless }: TaskState,
): WorkflowState['ending'] {
  return { message, error: error ?? ending?.error, resultless };
}

/** For comparing: a field that is undefined is absent once the ledger has stored it. */
function liveKey(live: WorkflowState['live'] = {}): string {
  const values = Object.entries(live).map(([index, { progress, metadata, message, retryMs }]) =>
    [index, progress, metadata, message, retryMs].map((value) => value ?? null),
  );
  return canonicalJson(values);
}

export function setStepStatuses(flow: WorkflowState, updates: Record<number, StepStatus>): WorkflowState {
  const before = stepsOf(flow).map(({ index }) => statusOf(flow, index));
  const marks = before.map((status, index) => updates[index] ?? status).join('');
  return marks === before.join('') ? flow : { ...flow, marks };
}

/** `ready`: all the steps before it have succeeded. `blocked`: one of them never will. */
export type Readiness = 'ready' | 'waiting' | 'blocked';

/** For each step, by index. */
export function readinessOf(flow: WorkflowState): Readiness[] {
  const readiness: Readiness[] = [];
  function compute(after: readonly number[]): Readiness {
    if (after.some((index) => statusOf(flow, index) === stopped || readiness[index] === 'blocked'))
      return 'blocked';
    return after.every((index) => hasSucceeded(statusOf(flow, index))) ? 'ready' : 'waiting';
  }
  // The members of a group share one `after`, which keeps this linear in the number of steps.
  const cache = new Map<readonly number[], Readiness>();
  for (const { after } of stepsOf(flow)) readiness.push(getOrCreate(cache, after, () => compute(after)));
  return readiness;
}
