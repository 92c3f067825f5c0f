import { canonicalJson } from '../../common/json.js';
import type { Observation, TaskState } from '../observation.js';
import { StepStatus, markOf, stepsOf, type WorkflowState, type Step } from '../workflow.js';

export const hasSucceeded = (mark: StepStatus): boolean =>
  mark === StepStatus.done || mark === StepStatus.reported;
export const isUnderWay = (mark: StepStatus): boolean =>
  mark === StepStatus.running || mark === StepStatus.retrying;

function markAfter(mark: StepStatus, { stored, search }: Observation, cancelled: boolean): StepStatus {
  if (stored?.status === 'COMPLETED')
    return stored.early && mark !== StepStatus.done ? StepStatus.reported : StepStatus.done;
  if (hasSucceeded(mark) || mark === StepStatus.dropped) return mark;
  if (stored?.status === 'CANCELLED') return StepStatus.dropped;
  // The bridge leaves such a record only when it has a running step signalled.
  if (stored?.revoked === 'unclear' && cancelled && mark !== StepStatus.running && !search?.place)
    return StepStatus.dropped;
  if (stored?.status === 'RETRYING') return StepStatus.retrying;
  if (stored?.status === 'RUNNING') return StepStatus.running;
  return mark === StepStatus.none && search?.place?.at === 'running' ? StepStatus.running : mark;
}

/** A step whose task ignores its result leaves no trace, but that a later one was `sent` shows that it succeeded. */
function markEarlier(steps: readonly Step[], marks: StepStatus[], sent: Set<number>): void {
  const passed = new Set<readonly number[]>();
  for (const { index, after } of steps.toReversed()) {
    const unseen = marks[index] === StepStatus.none || marks[index] === StepStatus.dropped;
    if ((unseen && !sent.has(index)) || passed.has(after)) continue;
    passed.add(after);
    for (const before of after) if (marks[before] !== StepStatus.done) marks[before] = StepStatus.reported;
  }
}

function endingAfter(
  ending: WorkflowState['ending'],
  { status, message, error, resultless }: TaskState,
): WorkflowState['ending'] {
  if (status === 'CANCELLED') return { ...ending, message };
  return { message, error: error ?? ending?.error, resultless };
}

/** The flow with what each step's sources saw. It is the same object if that is nothing new. */
export function withSteps(
  flow: WorkflowState,
  seen: Map<Step, Observation>,
  cancelled: boolean,
): WorkflowState {
  const steps = stepsOf(flow);
  const marks = steps.map(({ index }) => markOf(flow, index));
  const live = { ...flow.live };
  const sent = new Set<number>();
  let { results, ending } = flow;
  for (const [step, evidence] of seen) {
    const { index, last } = step;
    const { stored } = evidence;
    const before = marks[index]!;
    const mark = (marks[index] = markAfter(before, evidence, cancelled));
    if (evidence.search?.place ?? stored?.status === 'CANCELLED') sent.add(index);
    if (!stored) continue;
    const { status, progress, metadata, message, retryMs, result } = stored;
    if (status === 'RUNNING' || status === 'RETRYING') live[index] = { progress, metadata, message, retryMs };
    if (mark === before) continue;
    if (last && status === 'COMPLETED' && (!stored.early || stored.error))
      ending = endingAfter(ending, stored);
    // How a waiting step was kept from starting adds nothing to a cancel.
    if (status === 'CANCELLED' && (!cancelled || before === StepStatus.running))
      ending = endingAfter(ending, stored);
    if (last && result !== undefined)
      (results = results === flow.results ? { ...results } : results!)[index] = result;
  }
  markEarlier(steps, marks, sent);
  for (const index of Object.keys(live).map(Number))
    if (!isUnderWay(marks[index] ?? StepStatus.none)) delete live[index];

  const text = marks.join('');
  const same =
    text === (flow.marks ?? '').padEnd(text.length, StepStatus.none) && plain(live) === plain(flow.live);
  return same ? flow : { ...flow, marks: text, live, results, ending };
}

export function withMarks(flow: WorkflowState, changes: [index: number, mark: StepStatus][]): WorkflowState {
  const marks = stepsOf(flow).map(({ index }) => markOf(flow, index));
  const news = changes.filter(([index, mark]) => marks[index] !== mark);
  for (const [index, mark] of news) marks[index] = mark;
  return news.length > 0 ? { ...flow, marks: marks.join('') } : flow;
}

/** The ledger leaves out what is undefined. */
function plain(live: WorkflowState['live'] = {}): string {
  const values = Object.entries(live).map(([index, { progress, metadata, message, retryMs }]) =>
    [index, progress, metadata, message, retryMs].map((value) => value ?? null),
  );
  return canonicalJson(values);
}

/** `ready`: all before it have succeeded. `blocked`: one before it never will. */
export type Turn = 'ready' | 'waiting' | 'blocked';

export function turnsOf(flow: WorkflowState): Turn[] {
  const known = new Map<readonly number[], Turn>();
  const turns: Turn[] = [];
  const isOver = (index: number): boolean =>
    markOf(flow, index) === StepStatus.dropped || turns[index] === 'blocked';
  for (const { after } of stepsOf(flow)) {
    const turn =
      known.get(after) ??
      (after.some(isOver)
        ? 'blocked'
        : after.every((it) => hasSucceeded(markOf(flow, it)))
          ? 'ready'
          : 'waiting');
    known.set(after, turn);
    turns.push(turn);
  }
  return turns;
}
