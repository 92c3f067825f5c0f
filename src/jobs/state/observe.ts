import type { Observation, ResultHandle, TaskState } from '../observation.js';
import { judge } from './task.js';
import type { Job } from '../job.js';
import { isFinal } from '../status.js';
import {
  idOf,
  idPrints,
  StepStatus,
  openSteps,
  stepsOf,
  type WorkflowState,
  type Step,
} from '../workflow.js';
import { withMarks, withSteps } from './step-status.js';
import { Standing } from './workflow-status.js';
import { isOutcomeUnknown } from './phase.js';

/** What the sources saw of each task, by its id, in the order in which they saw it. */
export type Reports = [id: string, evidence: Observation][];

const HANDLE =
  'The result is not the outcome of the work. It is a Celery handle: the ids of other tasks, which may still be running or may have failed.';
const NOT_ASKED =
  'With follow: true on its tool in the manifest, a job ends only when the tasks that it starts do.';
const ECHO: ResultHandle = { doubt: 'one of their ids came with the call' };
const UNREAD =
  'If the task returned other tasks that it started, they were not followed, and may still be running or may have failed.';

/** The ids of the job's tasks of which more news can come. */
export function openIds({ token, flow }: Job): string[] {
  return flow ? openSteps(flow).map(({ index }) => idOf(token, flow, index)) : [token];
}

/** The job in the light of what was seen of its tasks. It is the same object if that changes nothing. */
export function weigh(job: Job, reports: Reports, now: number): Job {
  if (job.flow) return weighSteps(job, job.flow, reports, now);
  return reports.reduce(
    (it, [id, evidence]) => (it.flow || id !== it.token ? it : weighWhole(it, evidence, now)),
    job,
  );
}

function weighWhole(job: Job, { stored, search }: Observation, now: number): Job {
  if (job.follows && stored?.status === 'COMPLETED' && stored.error?.code === 'unreadable_result')
    return judge(job, { stored: { ...stored, message: UNREAD }, search }, now);
  if (!stored?.handle) return judge(job, { stored, search }, now);
  const { started, doubt } = isEcho(job, stored.handle) ? ECHO : stored.handle;
  if (job.follows && started) return weigh(following(job, started), [], now);
  const message = `${HANDLE} ${job.follows ? `They were not followed: ${doubt}.` : NOT_ASKED}`;
  return judge(job, { stored: { ...stored, handle: undefined, message }, search }, now);
}

/** A task can send another under an id that its caller chose, and that id can be anyone's. */
function isEcho({ givenIds = [] }: Job, { started }: ResultHandle): boolean {
  const given = new Set(givenIds);
  return idPrints(started?.ids ?? []).some((print) => given.has(print));
}

/** The task that started the work stays as the first step. */
function following(job: Job, { shape, ids = [] }: WorkflowState): Job {
  const flow = { shape: { chain: [{}, shape] }, ids: [job.token, ...ids], marks: StepStatus.done };
  return { ...job, flow, foretold: undefined };
}

function weighSteps(job: Job, before: WorkflowState, reports: Reports, now: number): Job {
  const byId = new Map(stepsOf(before).map((step) => [idOf(job.token, before, step.index), step]));
  const seen = new Map<Step, Observation>();
  for (const [id, evidence] of reports) {
    const step = byId.get(id);
    if (step && !isOvertaken(evidence.stored, seen.get(step)?.stored)) seen.set(step, evidence);
  }
  const cancelled = job.cancel !== undefined;
  const flow = withSteps(before, seen, cancelled);
  const standing = new Standing(flow);
  const stored: TaskState = { token: job.token, ...standing.state(seen, cancelled) };
  // Steps beside one that failed or was stopped go on, and that is no sign of the job's life.
  const news = !isFinal(job.status) || isFinal(stored.status) || (isOutcomeUnknown(job) && flow !== before);
  const known = flow === before ? job : { ...job, flow };
  const judged = news ? weighWhole(known, { stored, search: standing.search(seen) }, now) : known;
  if (!isFinal(judged.status) || judged.flow !== known.flow) return judged;
  if (judged.status === 'FAILED' && !isOutcomeUnknown(judged)) {
    const first = !isFinal(job.status) && job.foretold?.rank !== undefined && !isFinal(stored.status);
    const failures = first
      ? [[job.foretold!.rank!, StepStatus.dropped] as [number, StepStatus]]
      : standing.failures(seen);
    return afterFailure(judged, withMarks(flow, failures));
  }
  if (isFinal(job.status)) return judged;

  const [missing] = isOutcomeUnknown(judged) ? standing.current() : [];
  const error = missing && judged.error ? { ...judged.error, step: standing.nameOf(missing) } : judged.error;
  const results = judged.status === 'COMPLETED' ? undefined : flow.results;
  return { ...judged, error, flow: { ...flow, results, live: undefined } };
}

/** A failure stops no other step, so those that go on can still be cancelled. */
function afterFailure(job: Job, flow: WorkflowState): Job {
  const stragglers = new Standing(flow).goesOn() || undefined;
  if (flow === job.flow && stragglers === job.stragglers) return job;
  const cancel =
    job.cancel?.outcome === 'requested' && !stragglers
      ? { ...job.cancel, outcome: 'too_late' as const }
      : job.cancel;
  return { ...job, flow, stragglers, cancel };
}

function isOvertaken(later: TaskState | undefined, earlier: TaskState | undefined): boolean {
  return (
    earlier !== undefined &&
    isFinal(earlier.status) &&
    (!later || !isFinal(later.status) || later.early === true)
  );
}
