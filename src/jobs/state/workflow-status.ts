import { joinSentences } from '../../common/text.js';
import type { BlindSpot, Observation, LocateResult, TaskState } from '../observation.js';
import { assemble, StepStatus, markOf, stepsOf, type WorkflowState, type Step } from '../workflow.js';
import { hasSucceeded, isUnderWay, turnsOf, type Turn } from './step-status.js';

type State = Omit<TaskState, 'token'>;

const NAMED = 3;
const NO_RESULT = {
  resultless: true,
  message: 'All steps succeeded. A last one stored no result, so there is none to ask for.',
} as const;

/** What a flow's steps amount to, as if the job were one task. */
export class Standing {
  private readonly steps: readonly Step[];
  private readonly shown: Step[];
  private readonly turns: Turn[];

  constructor(private readonly flow: WorkflowState) {
    this.steps = stepsOf(flow);
    this.shown = this.steps.filter((step) => !step.hidden);
    this.turns = turnsOf(flow);
  }

  /** The steps whose turn it is. */
  current(): Step[] {
    return this.steps.filter((step) => this.turns[step.index] === 'ready' && this.canEnd(step));
  }

  /** A hidden step only sends the next ones, so it goes by their task if they share one. */
  nameOf(step: Step): string | undefined {
    if (!step.hidden) return step.task;
    const names = new Set(this.successors(step).map((next) => this.nameOf(next)));
    return names.size === 1 ? [...names][0] : undefined;
  }

  /** Some step is running, or may yet. */
  goesOn(): boolean {
    return this.steps.some((step) => this.canEnd(step));
  }

  /** How the steps that are seen to have failed are marked once the job has ended. What a half-sent group got may run. */
  failures(seen: Map<Step, Observation>): [number, StepStatus][] {
    return [...seen].flatMap(([step, { stored }]): [number, StepStatus][] =>
      stored?.status === 'FAILED' && this.canFail(step)
        ? [[step.index, this.mayHaveSentSome(step, stored) ? StepStatus.reported : StepStatus.dropped]]
        : [],
    );
  }

  state(seen: Map<Step, Observation>, cancelled: boolean): State {
    const marks = this.steps.map((step) => this.mark(step));
    if (marks.every(hasSucceeded)) {
      const { results, ending } = this.flow;
      const result = assemble(this.flow, (index) => results?.[index]);
      const lasts = this.steps.filter((step) => step.last);
      const handle =
        lasts.length === 1 && !lasts[0]!.hidden ? seen.get(lasts[0]!)?.stored?.handle : undefined;
      const early = lasts.some((step) => this.mark(step) === StepStatus.reported) || undefined;
      const bare = early && result === undefined && !ending?.error ? NO_RESULT : undefined;
      return { status: 'COMPLETED', ...ending, ...bare, result, handle, early };
    }
    const failure = this.failure(seen, cancelled);
    if (failure) return failure;
    if (this.goesOn()) return this.underWay(seen);
    const message = joinSentences(this.flow.ending?.message, `${this.count()} No further step will start.`);
    return { status: 'CANCELLED', message };
  }

  /** A job is where any of its steps is. Only a step whose turn it is can be missed. */
  search(seen: Map<Step, Observation>): LocateResult | undefined {
    const open = [...seen].filter(([step, { search }]) => search && this.canEnd(step));
    const places = open.flatMap(([, { search }]) => search?.place ?? []);
    if (places.length > 0) return { place: places.find(({ at }) => at === 'running') ?? places[0] };
    const missed = open
      .filter(([{ index }]) => this.turns[index] === 'ready')
      .map(([, { search }]) => search!);
    if (missed.length === 0)
      return [...seen.values()].some(({ search }) => search) && this.current().length === 0 ? {} : undefined;
    const spots = new Map<string, BlindSpot>();
    for (const spot of missed.flatMap(({ blind = [] }) => blind))
      spots.set('queue' in spot ? spot.in + spot.queue : spot.in, spot);
    return { blind: [...spots.values()], holder: missed[0]?.holder };
  }

  private mark({ index }: Step): StepStatus {
    return markOf(this.flow, index);
  }

  private canEnd(step: Step): boolean {
    const mark = this.mark(step);
    return !hasSucceeded(mark) && mark !== StepStatus.dropped && this.turns[step.index] !== 'blocked';
  }

  private successors({ index }: Step): Step[] {
    const gates = new Map<readonly number[], boolean>();
    return this.steps.filter(
      ({ after }) => gates.get(after) ?? gates.set(after, after.includes(index)).get(after),
    );
  }

  /** A worker reports a step's success before it sends the next, and that can still fail it. */
  private canFail(step: Step): boolean {
    if (!hasSucceeded(this.mark(step))) return this.canEnd(step);
    return this.successors(step).some((next) => this.mark(next) === StepStatus.none);
  }

  private mayHaveSentSome(step: Step, { sending, error }: TaskState): boolean {
    const inDoubt = sending ?? step.hidden ?? (hasSucceeded(this.mark(step)) || error?.type === undefined);
    return inDoubt && this.successors(step).length > 1;
  }

  /** Celery records a failure or a revoke as the failure of later steps too, so the earliest is the true one. */
  private failure(seen: Map<Step, Observation>, cancelled: boolean): State | undefined {
    const isReady = (step: Step): boolean => this.turns[step.index] === 'ready';
    const step = this.steps.find(
      (it) => seen.get(it)?.stored?.status === 'FAILED' && this.canFail(it) && (isReady(it) || !cancelled),
    );
    const stored = step && seen.get(step)?.stored;
    if (!stored) return undefined;
    const sending = stored.sending ?? step.hidden ?? hasSucceeded(this.mark(step));
    return {
      status: 'FAILED',
      error: stored.error && { ...stored.error, step: this.nameOf(step) ?? stored.task },
      message: joinSentences(
        stored.message,
        sending && !step.hidden && 'That step had done its work, and failed in sending what follows it.',
        `${this.count()} Their work is not undone.`,
      ),
      early: stored.early ?? (isReady(step) ? undefined : true),
      rank: step.index,
    };
  }

  private underWay(seen: Map<Step, Observation>): State {
    const current = this.current();
    const active = current.filter((step) => !step.hidden && isUnderWay(this.mark(step)));
    const lives = active.map(({ index }) => this.flow.live?.[index] ?? {});
    const done = this.done();
    const retrying = active.length > 0 && current.every((step) => this.mark(step) === StepStatus.retrying);
    const share = lives.reduce((sum, { progress = 0 }) => sum + progress, done) / (this.shown.length || 1);
    const own = lives.length === 1 ? lives[0] : undefined;
    return {
      status: retrying ? 'RETRYING' : done + active.length > 0 ? 'RUNNING' : 'PENDING',
      progress: share,
      metadata: own?.metadata,
      retryMs: (retrying && Math.max(...lives.map(({ retryMs = 0 }) => retryMs))) || undefined,
      message: joinSentences(
        this.count(),
        active.length > 0 ? this.list('Under way', active) : this.list('Next', current),
        own?.message,
      ),
      error: current.map((step) => seen.get(step)?.stored).find((it) => it?.status === 'PENDING' && it.error)
        ?.error,
    };
  }

  private done(): number {
    return this.shown.filter((step) => hasSucceeded(this.mark(step))).length;
  }

  private count(): string {
    return `Steps done: ${this.done()} of ${this.shown.length}.`;
  }

  private list(label: string, steps: Step[]): string | undefined {
    const counts = new Map<string, number>();
    for (const name of steps.flatMap((step) => this.nameOf(step) ?? []))
      counts.set(name, (counts.get(name) ?? 0) + 1);
    const names = [...counts].map(([name, count]) => (count > 1 ? `${name} (${count} times)` : name));
    if (names.length === 0) return undefined;
    return `${label}: ${names.slice(0, NAMED).join(', ')}${names.length > NAMED ? ' and others' : ''}.`;
  }
}
