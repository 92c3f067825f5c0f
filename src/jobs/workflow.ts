// A job of several tasks: a chain, group or chord, or the tasks that a job with `follow` started.
import { randomUUID } from 'node:crypto';
import { sha256 } from '../common/hash.js';
import { stringifyJson, type Json, type JsonObject } from '../common/json.js';
import type { JobRef } from './backend.js';
import type { TaskState } from './observation.js';
import type { TaskError, TaskStatus } from './status.js';

/** A stored format. Steps are numbered from 0, in the order in which they stand in `shape`. */
export interface WorkflowState {
  readonly shape: WorkflowShape;
  /** Each step's task id. By default they come from `stepId`. */
  readonly ids?: string[];
  /** One `StepStatus` character for each step. */
  readonly marks?: string;
  /** What each active step last reported. */
  readonly live?: Record<number, Pick<TaskState, 'progress' | 'metadata' | 'message' | 'retryMs'>>;
  /** The results of the last steps, which make up the job's result. */
  readonly results?: Record<number, Json>;
  /** Fields that the steps contribute to the job's final state. */
  readonly ending?: { message?: string; error?: TaskError; resultless?: true };
  /** The steps that have succeeded, while nothing shows that they published the next step. */
  readonly sendUnconfirmed?: Record<number, UnconfirmedSend>;
  /** A step published tasks that are not part of the workflow. */
  readonly startedOthers?: true;
  /** The last step is only an id that the job's task returned: see state/follow.ts. `error` is the first failure seen. */
  readonly tracing?: { error?: TaskError };
  /** Each step's last `CancelReport.memo`. */
  readonly memos?: Record<number, string>;
}

/** A task can end its chain with `self.request.chain = None`. Its outcome is then the chain's. */
export interface UnconfirmedSend extends Pick<TaskState, 'result' | 'error'> {
  /** The step's record lists its children, and the next step is not among them. */
  readonly unlisted?: true;
}

export type WorkflowShape =
  WorkflowTask | { readonly chain: WorkflowShape[] } | { readonly group: WorkflowShape[] };

export interface WorkflowTask {
  /** Unknown for a followed task. */
  readonly task?: string;
  readonly route?: JsonObject;
  /** In a group: this entry stands for so many members. */
  readonly count?: number;
  /** A built-in task that only passes a value on. An agent is not shown it. */
  readonly hidden?: true;
}

export const StepStatus = {
  pending: '.',
  running: 'r',
  retrying: 't',
  /**
   * The step's task returned, as a callback or the start of a later step shows, and no success is stored. A step that
   * returned and then failed to publish all of a group stays so, since part of that group may run.
   */
  provisional: 'e',
  done: 'd',
  /** The step was cancelled, or failed and ended the job. */
  stopped: 'x',
} as const;
export type StepStatus = (typeof StepStatus)[keyof typeof StepStatus];

export interface Step extends Omit<WorkflowTask, 'count'> {
  readonly index: number;
  /** The steps that must succeed first. The members of a group share one array. */
  readonly after: readonly number[];
  /** The step's result is part of the job's result. */
  last: boolean;
  /** The step ends a member of a group, so the chord and not the step publishes what follows. */
  endsMember?: true;
}

const INDEX_DIGITS = 3;
export const MAX_STEPS = 16 ** INDEX_DIGITS - 1;

/** A version 8 UUID that ends in zeros. A step's id has its number there instead, so it leads back to the job. */
export function workflowToken(): string {
  const id = randomUUID();
  return `${id.slice(0, 14)}8${id.slice(15, -INDEX_DIGITS)}${'0'.repeat(INDEX_DIGITS)}`;
}

export function stepId(token: string, index: number): string {
  return token.slice(0, -INDEX_DIGITS) + (index + 1).toString(16).padStart(INDEX_DIGITS, '0');
}

/** The token of the job that a task id belongs to. This does not work for followed tasks, whose ids Celery chose. */
export function jobTokenOf(taskId: string): string {
  return taskId.length === 36 && taskId[14] === '8' ? stepId(taskId, -1) : taskId;
}

export function taskIdOf(token: string, { ids }: WorkflowState, index: number): string {
  return ids?.[index] ?? stepId(token, index);
}

/** Celery generates version 4 UUIDs. Any other id was chosen by someone. */
export const isRandomUuid = (id: string): boolean =>
  /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[\da-f]{4}-[\da-f]{12}$/.test(id);

const UUIDS = /[\da-f]{8}(?:-?[\da-f]{4}){6}/gi;

/** A short hash of each UUID in a value. The UUIDs themselves may be secrets, so the ledger does not keep them. */
export function uuidHashes(value: Json): string[] {
  const uuids = stringifyJson(value).match(UUIDS) ?? [];
  const distinct = new Set(uuids.map((uuid) => uuid.replaceAll('-', '').toLowerCase()));
  return [...distinct].map((uuid) => sha256(uuid).slice(0, 10));
}

export function statusOf({ marks = '' }: WorkflowState, index: number): StepStatus {
  return (marks[index] ?? StepStatus.pending) as StepStatus;
}

const TASK_STATUSES: Partial<Record<StepStatus, TaskStatus>> = {
  [StepStatus.running]: 'RUNNING',
  [StepStatus.retrying]: 'RETRYING',
};

/** A step as a backend knows it. The queue of a followed task is unknown, so the job's own is a guess. */
export function stepRef(job: JobRef, flow: WorkflowState, { index, route }: Step): JobRef {
  return {
    token: taskIdOf(job.token, flow, index),
    status: TASK_STATUSES[statusOf(flow, index)] ?? 'PENDING',
    tracked: job.tracked,
    route: route ?? { ...job.route, guessed: true },
  };
}

const stepsByShape = new WeakMap<WorkflowShape, Step[]>();

export function stepsOf({ shape }: WorkflowState): readonly Step[] {
  const cached = stepsByShape.get(shape);
  if (cached) return cached;
  const steps: Step[] = [];
  /** Adds a node's steps, and returns the indexes of the steps that end it. */
  function add(node: WorkflowShape, after: readonly number[]): readonly number[] {
    if ('chain' in node) return node.chain.reduce((previous, link) => add(link, previous), after);
    if ('group' in node) {
      const ends = node.group.flatMap((member) => add(member, after));
      for (const index of ends) steps[index]!.endsMember = true;
      return ends;
    }
    const { task, route, hidden, count = 1 } = node;
    const indexes = Array.from({ length: count }, (_, offset) => steps.length + offset);
    for (const index of indexes) steps.push({ task, route, hidden, index, after, last: false });
    return indexes;
  }
  for (const index of add(shape, [])) steps[index]!.last = true;
  stepsByShape.set(shape, steps);
  return steps;
}

/** The steps whose stored state can still change. */
export function unfinishedSteps(flow: WorkflowState): Step[] {
  return stepsOf(flow).filter(({ index }) => statusOf(flow, index) !== StepStatus.done);
}

/** The last step's result, or the list of a last group's results. Undefined if any of them is missing. */
export function assembleResult(
  { shape, sendUnconfirmed }: WorkflowState,
  resultOf: (index: number) => Json | undefined,
): Json | undefined {
  let next = 0;
  function valuesOf(node: WorkflowShape): (Json | undefined)[] {
    if ('chain' in node) {
      const links = node.chain.map((link) => ({
        values: valuesOf(link),
        endsChain: !('group' in link) && sendUnconfirmed?.[next - 1]?.unlisted,
      }));
      return (links.find(({ endsChain }) => endsChain) ?? links.at(-1))?.values ?? [];
    }
    if (!('group' in node)) return Array.from({ length: node.count ?? 1 }, () => resultOf(next++));
    const values = node.group.flatMap(valuesOf);
    return [values.includes(undefined) ? undefined : (values as Json[])];
  }
  return valuesOf(shape)[0];
}
