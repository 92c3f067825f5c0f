import { randomUUID } from 'node:crypto';
import type { Json, JsonObject } from '../../common/json.js';
import type { TaskCall, Trace } from '../../jobs/backend.js';
import { stepTools, type AsyncToolDef } from '../../jobs/tool.js';
import {
  MAX_STEPS,
  stepId,
  stepsOf,
  type WorkflowState,
  type WorkflowTask,
  type WorkflowShape,
} from '../../jobs/workflow.js';
import type { WorkflowNode } from '../../manifest/types.js';
import type { JobRoute } from '../messages/routing.js';
import { arrange, isStep, taskOf, type Canvas } from './arrange.js';
import { Expansion, tooLarge, type Step } from './expand.js';

/** The message of each chord member embeds all the steps that follow it. */
const MAX_EMBEDDED_CHARS = 64_000_000;

type CallbackLinks = { callbacks: Json; errbacks: Json };

export interface PublishOptions {
  replyTo: string;
  ignoreResult: boolean | null;
  /** For every step's headers, so that a step joins the trace even if the worker that publishes it is not instrumented. */
  trace?: Trace;
  /** The callbacks of a step. `last`: the step's result is part of the job's result. */
  links?: (id: string, route: JobRoute, last: boolean) => CallbackLinks;
}

function sizeOf(canvas: Canvas): number {
  const sizes = canvas.map((link) =>
    isStep(link) ? link.size : sizeOf(link.members.flat()) + (link.body?.size ?? 0),
  );
  return sizes.reduce((sum, size) => sum + size, 0);
}

function embeddedSize(canvas: Canvas, outer = 0): number {
  return canvas.reduce((sum, link, index) => {
    const later = outer + sizeOf(canvas.slice(index + 1));
    if (isStep(link)) return sum + later;
    return link.members.reduce(
      (total, member) => total + embeddedSize(member, later + (link.body?.size ?? 0)),
      sum,
    );
  }, 0);
}

/** One run of a workflow. The workers run it by Celery's own chains, groups and chords. */
export class Workflow {
  readonly flow: WorkflowState;
  /** How many jobs it counts as. */
  readonly weight: number;
  /** Each step's index in `flow`. */
  private readonly stepIndexes = new Map<Step, number>();
  private readonly canvas: [Step, ...Canvas];

  /** `keepsChordMembers`: a task polls for the chord's end, and stops only once every member has stored a state. */
  constructor(
    private readonly job: TaskCall,
    workflow: WorkflowNode,
    private readonly routeOf: (tool: AsyncToolDef) => JobRoute,
    private readonly keepsChordMembers: boolean,
  ) {
    const { chain, members } = new Expansion(job, workflow);
    this.canvas = arrange(chain, { tool: stepTools(job.tool)[0] ?? job.tool, headers: job.headers ?? {} });
    this.flow = { shape: this.shapeOf(this.canvas, false) };
    this.weight = Math.max(members, 1);
    if (this.stepIndexes.size > MAX_STEPS) throw tooLarge(`The workflow has more than ${MAX_STEPS} steps.`);
    if (embeddedSize(this.canvas) > MAX_EMBEDDED_CHARS)
      throw tooLarge(
        'Each member of a fan-out carries all the steps that follow it, and these are too many or too large.',
      );
  }

  get ids(): string[] {
    return [...this.stepIndexes.values()].map((index) => stepId(this.job.token, index));
  }

  get routes(): JobRoute[] {
    return [...new Set([...this.stepIndexes.keys()].map(({ tool }) => this.routeOf(tool)))];
  }

  get first(): { id: string; route: JobRoute } {
    const [step] = this.canvas;
    return { id: this.idOf(step), route: { ...this.routeOf(step.tool), task: taskOf(step) } };
  }

  /** The one message that the bridge publishes. It embeds the rest of the canvas. */
  start(publishing: PublishOptions): { call: TaskCall; route: JobRoute; embed: JsonObject } {
    const [first, ...rest] = this.canvas;
    const { args, kwargs, headers } = first;
    const { countdown, expires } = this.job.tool;
    const tool = { ...first.tool, task: taskOf(first), countdown, expires, pythonTypes: undefined };
    const chain = rest.map((link) => this.signature(link, publishing)).reverse();
    return {
      call: { token: this.idOf(first), tool, args, kwargs, headers },
      route: this.routeOf(first.tool),
      embed: { ...this.linksOf(first, publishing), chain: chain.length > 0 ? chain : null },
    };
  }

  private idOf(step: Step): string {
    return stepId(this.job.token, this.stepIndexes.get(step)!);
  }

  private linksOf(step: Step, publishing: PublishOptions): CallbackLinks | undefined {
    const { last } = stepsOf(this.flow)[this.stepIndexes.get(step)!]!;
    return publishing.links?.(this.idOf(step), this.routeOf(step.tool), last);
  }

  private addStep(step: Step, inChord: boolean): WorkflowTask {
    const relayed = this.stepIndexes.size > 0 || undefined;
    this.stepIndexes.set(step, this.stepIndexes.size);
    const route = {
      ...this.routeOf(step.tool),
      relayed,
      kept: (inChord && this.keepsChordMembers) || undefined,
    };
    return { task: taskOf(step), route: route as JsonObject, hidden: step.hidden };
  }

  private shapeOf(canvas: Canvas, inChord: boolean): WorkflowShape {
    const chain = canvas.flatMap((link): WorkflowShape[] => {
      if (isStep(link)) return [this.addStep(link, inChord)];
      const group: WorkflowShape[] = [];
      for (const [index, member] of link.members.entries()) {
        const shape = this.shapeOf(member, inChord || link.body !== undefined);
        const before = group.at(-1) as WorkflowTask;
        if (isSameFanOut(member, link.members[index - 1]))
          group[group.length - 1] = { ...before, count: (before.count ?? 1) + 1 };
        else group.push(shape);
      }
      return link.body ? [{ group }, this.addStep(link.body, inChord)] : [{ group }];
    });
    return chain.length === 1 ? chain[0]! : { chain };
  }

  private signature(link: Canvas[number], publishing: PublishOptions): JsonObject {
    if (isStep(link)) {
      const { args, kwargs, immutable } = link;
      return {
        task: taskOf(link),
        args,
        kwargs,
        options: this.optionsOf(link, publishing),
        subtask_type: null,
        immutable,
      };
    }
    const tasks = link.members.map((member) => {
      const links = member.map((it) => this.signature(it, publishing));
      return links.length === 1 ? links[0]! : container('chain', { tasks: links }, links.slice(0, 1));
    });
    if (!link.body) return container('group', { tasks }, tasks);
    return container(
      'chord',
      { header: tasks, body: this.signature(link.body, publishing), kwargs: {} },
      tasks,
    );
  }

  private optionsOf(step: Step, publishing: PublishOptions): JsonObject {
    const { exchange, routingKey, queue, priority } = this.routeOf(step.tool);
    const links = this.linksOf(step, publishing);
    const headers = { ...step.headers, ...publishing.trace };
    const options = {
      task_id: this.idOf(step),
      reply_to: publishing.replyTo,
      ...(exchange
        ? { exchange, routing_key: routingKey, exchange_type: 'topic', queue }
        : { queue: routingKey }),
      priority,
      time_limit: step.tool.timeLimit,
      soft_time_limit: step.tool.softTimeLimit,
      headers: Object.keys(headers).length > 0 ? headers : undefined,
      ignore_result: publishing.ignoreResult ?? undefined,
      link: links?.callbacks,
      link_error: links?.errbacks,
    };
    return Object.fromEntries(
      Object.entries(options).filter(([, value]) => value !== undefined),
    ) as JsonObject;
  }
}

/** Whether two group members come from the same `each`. */
function isSameFanOut(one: Canvas, other: Canvas | undefined): boolean {
  const toolOf = ([link, more]: Canvas): unknown =>
    link && !more && isStep(link) && !link.hidden && link.tool;
  return other !== undefined && Boolean(toolOf(one)) && toolOf(one) === toolOf(other);
}

function container(type: string, kwargs: JsonObject, firsts: JsonObject[]): JsonObject {
  // Celery hands a chain's arguments to its first task without asking whether that is immutable.
  const immutable = firsts.every((it) => it.immutable);
  // When a step fails, a worker before Celery 5.7 reads the `task_id` of each later link. Without one it raises
  // AttributeError in place of the step's exception, and skips the errbacks. A chain is never a link here.
  const options: JsonObject = type === 'chain' ? {} : { task_id: randomUUID() };
  return { task: `celery.${type}`, args: [], kwargs, options, subtask_type: type, immutable };
}
