import { groupBy } from '../../common/batch.js';
import { joinSentences } from '../../common/text.js';
import type { BlindSpot, LocateResult, Observation, TaskState } from '../observation.js';
import { assembleResult, statusOf, stepsOf, StepStatus, type Step, type WorkflowState } from '../workflow.js';
import { hasSucceeded, isActive, readinessOf, type Readiness } from './step-status.js';

type State = Omit<TaskState, 'token'>;
type Observed = Map<Step, Observation>;

const MAX_NAMED_STEPS = 3;
const NO_RESULT = {
  resultless: true,
  message: 'All steps succeeded. There is no result to ask for, since a last step stored none.',
} as const;

/** Folds a workflow's steps into the state and the location that a single task would have. */
export class WorkflowStatus {
  private readonly steps: readonly Step[];
  private readonly visibleSteps: Step[];
  private readonly readiness: Readiness[];

  constructor(private readonly flow: WorkflowState) {
    this.steps = stepsOf(flow);
    this.visibleSteps = this.steps.filter((step) => !step.hidden);
    this.readiness = readinessOf(flow);
  }

  /** The unfinished steps whose predecessors have all succeeded. */
  currentSteps(): Step[] {
    return this.steps.filter((step) => this.isReady(step) && this.isLive(step));
  }

  /** A hidden step only publishes the next steps, so it takes their task's name if they share one. */
  nameOf(step: Step): string | undefined {
    return step.hidden ? this.sharedName(this.successors(step)) : step.task;
  }

  hasLiveSteps(): boolean {
    return this.steps.some((step) => this.isLive(step));
  }

  /** The statuses to give failed steps once the job has ended. A group that was published in part may still run. */
  failedSteps(observed: Observed): Record<number, StepStatus> {
    const statuses: Record<number, StepStatus> = {};
    for (const [step, { stored }] of observed) {
      if (stored?.status !== 'FAILED' || !this.canFail(step)) continue;
      for (const { index } of this.causesOf(step, stored)) statuses[index] = StepStatus.stopped;
      statuses[step.index] = this.mayHavePublishedPart(step, stored)
        ? StepStatus.provisional
        : StepStatus.stopped;
    }

    return statuses;
  }

  taskState(observed: Observed, cancelled: boolean): State {
    if (this.steps.every((step) => this.succeeded(step))) return this.completedState(observed);
    const failed = this.failedState(observed, cancelled);
    if (failed) return failed;
    if (this.hasLiveSteps()) return this.unfinishedState(observed);
    return this.cancelledState();
  }

  /** The job is wherever any of its steps is. Only a ready step can be missing: the others are not published yet. */
  locateResult(observed: Observed): LocateResult | undefined {
    const searched = [...observed].flatMap(([step, { search }]) => (search ? { step, ...search } : []));
    const live = searched.filter(({ step }) => this.isLive(step));
    const locations = live.flatMap(({ place }) => place ?? []);
    if (locations.length > 0) return { place: locations.find(({ at }) => at === 'running') ?? locations[0] };
    const missing = live.filter(({ step }) => this.isReady(step));
    if (missing.length === 0) return searched.length > 0 && this.currentSteps().length === 0 ? {} : undefined;
    const spots = new Map<string, BlindSpot>();
    for (const spot of missing.flatMap(({ blind = [] }) => blind))
      spots.set('queue' in spot ? spot.in + spot.queue : spot.in, spot);
    return { blind: [...spots.values()], holder: missing[0]?.holder };
  }

  /** The job's final state, if the only steps left are those that their predecessors did not publish. */
  endedEarlyState(): State | undefined {
    const { sendUnconfirmed = {}, results } = this.flow;
    const enders = [...new Set(this.currentSteps().map(({ after }) => after[0] ?? -1))];
    if (enders.length === 0 || !enders.every((index) => sendUnconfirmed[index]?.unlisted)) return undefined;
    if (this.steps.some((step) => this.status(step) === StepStatus.stopped)) return this.cancelledState();
    const name = this.sharedName(enders.map((index) => this.steps[index]!));
    // The body of a chord never runs if one of its members ends early.
    const hasResult =
      assembleResult(this.flow, (index) => (this.succeeded(this.steps[index]!) ? null : undefined)) !==
      undefined;
    return {
      status: 'COMPLETED',
      result: assembleResult(this.flow, (index) =>
        sendUnconfirmed[index] ? sendUnconfirmed[index].result : results?.[index],
      ),
      resultless: hasResult ? undefined : true,
      error: enders.map((index) => sendUnconfirmed[index]?.error).find(Boolean),
      message: joinSentences(
        `${name ? `The step ${name}` : 'A step'} ended its chain early, so the later steps were not sent.`,
        this.describeCount(),
        hasResult ? 'The result is what that step returned.' : 'There is no result to ask for.',
      ),
    };
  }

  private cancelledState(): State {
    const message = joinSentences(
      this.flow.ending?.message,
      this.describeCount(),
      'No further step will start.',
    );
    return { status: 'CANCELLED', message };
  }

  private completedState(observed: Observed): State {
    const { results, ending } = this.flow;
    const result = assembleResult(this.flow, (index) => results?.[index]);
    const lastSteps = this.steps.filter((step) => step.last);
    const [only] = lastSteps.length === 1 ? lastSteps : [];
    const { handle, children, firm } = (only && !only.hidden && observed.get(only)?.stored) || {};
    const early = lastSteps.some((step) => this.status(step) === StepStatus.provisional) || undefined;
    const noResult = early && result === undefined && !ending?.error ? NO_RESULT : undefined;
    return {
      status: 'COMPLETED',
      ...ending,
      ...noResult,
      result,
      handle,
      early,
      ...(children?.length && { children, firm }),
    };
  }

  /** Celery stores a failure or a revoke as a failure of the later steps too, so the earliest one is the cause. */
  private failedState(observed: Observed, cancelled: boolean): State | undefined {
    const step = this.steps.find(
      (it) =>
        observed.get(it)?.stored?.status === 'FAILED' && this.canFail(it) && (this.isReady(it) || !cancelled),
    );
    const stored = step && observed.get(step)?.stored;
    if (!stored) return undefined;
    const failedToPublish = !step.hidden && (stored.sending ?? this.succeeded(step));
    return {
      status: 'FAILED',
      error: stored.error && {
        ...stored.error,
        step: this.sharedName(this.causesOf(step, stored)) ?? stored.task,
      },
      message: joinSentences(
        stored.message,
        failedToPublish && 'That step had done its work, and its worker failed to send the next one.',
        this.describeCount(),
        'Their work is not undone.',
      ),
      early: stored.early ?? (this.isReady(step) ? undefined : true),
      rank: step.index,
    };
  }

  private unfinishedState(observed: Observed): State {
    const current = this.currentSteps();
    const active = current.filter((step) => !step.hidden && isActive(this.status(step)));
    const reports = active.map(({ index }) => this.flow.live?.[index] ?? {});
    const [onlyReport] = reports.length === 1 ? reports : [];
    const done = this.countDone();
    const retrying = active.length > 0 && current.every((step) => this.status(step) === StepStatus.retrying);
    const status = done + active.length > 0 ? 'RUNNING' : 'PENDING';
    const unreadable = current
      .map((step) => observed.get(step)?.stored)
      .find((it) => it?.status === 'PENDING' && it.error);
    return {
      status: retrying ? 'RETRYING' : status,
      progress:
        reports.reduce((sum, { progress = 0 }) => sum + progress, done) / (this.visibleSteps.length || 1),
      metadata: onlyReport?.metadata,
      retryMs: (retrying && Math.max(...reports.map(({ retryMs = 0 }) => retryMs))) || undefined,
      message: joinSentences(
        this.describeCount(),
        active.length > 0 ? this.describeSteps('In progress', active) : this.describeSteps('Next', current),
        onlyReport?.message,
      ),
      error: unreadable?.error,
    };
  }

  /**
   * The steps that caused a step's stored failure. When a step replaces itself with a chord that fails, Celery stores
   * the failure only under the last id of the chain.
   */
  private causesOf(step: Step, { chordFailed }: TaskState): Step[] {
    if (!chordFailed || this.isReady(step)) return [step];
    const earlier = new Set(step.after);
    for (const index of earlier) for (const it of this.steps[index]!.after) earlier.add(it);
    return this.currentSteps().filter(({ index }) => earlier.has(index));
  }

  private sharedName(steps: Step[]): string | undefined {
    const names = new Set(steps.map((step) => this.nameOf(step)));
    return names.size === 1 ? [...names][0] : undefined;
  }

  private status({ index }: Step): StepStatus {
    return statusOf(this.flow, index);
  }

  private succeeded(step: Step): boolean {
    return hasSucceeded(this.status(step));
  }

  private isReady({ index }: Step): boolean {
    return this.readiness[index] === 'ready';
  }

  /** The step is running, or can still start. */
  private isLive(step: Step): boolean {
    return (
      !this.succeeded(step) &&
      this.status(step) !== StepStatus.stopped &&
      this.readiness[step.index] !== 'blocked'
    );
  }

  private successors({ index }: Step): Step[] {
    // The members of a group share one `after`, so each list is searched once.
    const lists = new Set(
      [...new Set(this.steps.map(({ after }) => after))].filter((it) => it.includes(index)),
    );
    return this.steps.filter(({ after }) => lists.has(after));
  }

  /** A worker sends a step's callback before it publishes the next step, and a failed publish fails the step. */
  private canFail(step: Step): boolean {
    if (!this.succeeded(step)) return this.isLive(step);
    return this.successors(step).some((next) => this.status(next) === StepStatus.pending);
  }

  private mayHavePublishedPart(step: Step, { sending, error }: TaskState): boolean {
    // An errback carries no exception, so it does not show whether the task or the publish failed.
    const mayHaveReturned = sending || step.hidden || this.succeeded(step) || error?.type === undefined;
    return mayHaveReturned && this.successors(step).length > 1;
  }

  private countDone(): number {
    return this.visibleSteps.filter((step) => this.succeeded(step)).length;
  }

  private describeCount(): string {
    return `Steps done: ${this.countDone()} of ${this.visibleSteps.length}.`;
  }

  private describeSteps(label: string, steps: Step[]): string | undefined {
    const byName = groupBy(
      steps.flatMap((step) => this.nameOf(step) ?? []),
      (name) => name,
    );
    const names = [...byName].map(([name, { length }]) => (length > 1 ? `${name} (${length} times)` : name));
    if (names.length === 0) return undefined;
    const more = names.length > MAX_NAMED_STEPS ? ' and others' : '';
    return `${label}: ${names.slice(0, MAX_NAMED_STEPS).join(', ')}${more}.`;
  }
}
