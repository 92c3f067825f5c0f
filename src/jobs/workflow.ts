import { randomUUID } from 'node:crypto';
import { sha256 } from '../common/hash.js';
import { isObject, stringifyJson, type Json, type JsonObject } from '../common/json.js';
import type { TaskState } from './observation.js';
import { isError, isText, isTime } from './fields.js';
import type { TaskError } from './status.js';

/** One task of a flow; or, with `count`, as many members of the group that it stands in. */
export interface WorkflowTask {
  /** Unknown for work that a task started. */
  readonly task?: string;
  readonly route?: JsonObject;
  readonly count?: number;
  /** It only passes a value on, and is no step to an agent. */
  readonly hidden?: true;
}

export type WorkflowShape =
  WorkflowTask | { readonly chain: WorkflowShape[] } | { readonly group: WorkflowShape[] };

/** `reported`: a success whose record is still looked for. `dropped`: stopped too; and failed, once the job has ended. */
export const StepStatus = {
  none: '.',
  running: 'r',
  retrying: 't',
  reported: 'e',
  done: 'd',
  dropped: 'x',
} as const;
export type StepStatus = (typeof StepStatus)[keyof typeof StepStatus];

/** The tasks of a job that has several, and what is known of each. A stored format. Steps count from 0, as they stand in the shape. */
export interface WorkflowState {
  readonly shape: WorkflowShape;
  /** Default: those that `stepId` gives. */
  readonly ids?: string[];
  /** One `Mark` for each step. */
  readonly marks?: string;
  /** What the steps that are under way last reported. */
  readonly live?: Record<number, Pick<TaskState, 'progress' | 'metadata' | 'message' | 'retryMs'>>;
  /** Those that make up the job's result. */
  readonly results?: Record<number, Json>;
  /** What the steps add to the job's end. */
  readonly ending?: { message?: string; error?: TaskError; resultless?: true };
  /** From each step's last `CancelReport`. */
  readonly memos?: Record<number, string>;
}

export interface Step extends Omit<WorkflowTask, 'count'> {
  readonly index: number;
  /** The steps that must succeed first. The members of a group share one list. */
  readonly after: readonly number[];
  /** Its result is in the job's. */
  last: boolean;
}

const INDEX_DIGITS = 3;
export const MAX_STEPS = 16 ** INDEX_DIGITS - 1;

/** A UUID of version 8 that ends in zeros. Its steps' ids differ only there, so each leads back to its job. */
export function workflowToken(): string {
  const id = randomUUID();
  return `${id.slice(0, 14)}8${id.slice(15, -INDEX_DIGITS)}${'0'.repeat(INDEX_DIGITS)}`;
}

export function stepId(token: string, index: number): string {
  return token.slice(0, -INDEX_DIGITS) + (index + 1).toString(16).padStart(INDEX_DIGITS, '0');
}

/** The token of the job that a task's id belongs to, unless a task started that one. */
export function jobTokenOf(id: string): string {
  return id.length === 36 && id[14] === '8' ? stepId(id, -1) : id;
}

const UUIDS = /[\da-f]{8}(?:-?[\da-f]{4}){6}/gi;

/** Enough to know each UUID in a value again, and not to tell it: it may be a secret. */
export function idPrints(value: Json): string[] {
  const ids = new Set(
    stringifyJson(value)
      .match(UUIDS)
      ?.map((id) => id.replaceAll('-', '').toLowerCase()),
  );
  return [...ids].map((id) => sha256(id).slice(0, 10));
}

export function idOf(token: string, { ids }: WorkflowState, index: number): string {
  return ids?.[index] ?? stepId(token, index);
}

export const markOf = ({ marks = '' }: WorkflowState, index: number): StepStatus =>
  (marks[index] ?? StepStatus.none) as StepStatus;

const layouts = new WeakMap<WorkflowShape, Step[]>();

export function stepsOf({ shape }: WorkflowState): readonly Step[] {
  const known = layouts.get(shape);
  if (known) return known;
  const steps: Step[] = [];
  function place(node: WorkflowShape, after: readonly number[]): readonly number[] {
    if ('chain' in node) return node.chain.reduce((before, link) => place(link, before), after);
    if ('group' in node) return node.group.flatMap((member) => place(member, after));
    const { task, route, hidden, count = 1 } = node;
    return Array.from(
      { length: count },
      () => steps.push({ task, route, hidden, index: steps.length, after, last: false }) - 1,
    );
  }
  for (const index of place(shape, [])) steps[index]!.last = true;
  layouts.set(shape, steps);
  return steps;
}

/** The steps of which more news can come. */
export function openSteps(flow: WorkflowState): Step[] {
  return stepsOf(flow).filter(({ index }) => markOf(flow, index) !== StepStatus.done);
}

/** The last step's result, or a last group's list. Undefined if one is missing. */
export function assemble(
  { shape }: WorkflowState,
  resultOf: (index: number) => Json | undefined,
): Json | undefined {
  let next = 0;
  function valuesOf(node: WorkflowShape): (Json | undefined)[] {
    if ('chain' in node) return node.chain.map(valuesOf).at(-1) ?? [];
    if (!('group' in node)) return Array.from({ length: node.count ?? 1 }, () => resultOf(next++));
    const values = node.group.flatMap(valuesOf);
    return [values.includes(undefined) ? undefined : (values as Json[])];
  }
  return valuesOf(shape)[0];
}

function sizeOf(node: unknown, depth: number): number {
  if (!isObject(node) || depth === 0) return NaN;
  const parts = 'chain' in node ? node.chain : 'group' in node ? node.group : undefined;
  if (Array.isArray(parts)) return parts.reduce((sum: number, part) => sum + sizeOf(part, depth - 1), 0);
  const { count = 1, task = '', route = {} } = node;
  const sound = !('chain' in node || 'group' in node) && typeof task === 'string' && isObject(route);
  return sound && typeof count === 'number' && Number.isInteger(count) && count > 0 ? count : NaN;
}

function isLive(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { progress = 0, retryMs = 0, message = '' } = value;
  return typeof progress === 'number' && isText(message) && isTime(retryMs);
}

function isEnding(value: unknown): boolean {
  if (!isObject(value)) return false;
  const { message = '', error = { message: '' } } = value;
  return isText(message) && isError(error);
}

export function isFlow(value: unknown): value is WorkflowState {
  if (!isObject(value)) return false;
  const { shape, ids = [], marks = '', live = {}, results = {}, ending = {}, memos = {} } = value;
  return (
    sizeOf(shape, 200) <= MAX_STEPS &&
    Array.isArray(ids) &&
    ids.every(isText) &&
    typeof marks === 'string' &&
    [live, results, memos].every((it) => isObject(it)) &&
    Object.values(live as object).every(isLive) &&
    isEnding(ending)
  );
}
