import type { Json, JsonObject } from '../../common/json.js';
import type { TaskCall } from '../../jobs/backend.js';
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

/** Each member of a chord carries all the steps that follow it. */
const MAX_CARRIED_CHARS = 64_000_000;

type Links = { callbacks: Json; errbacks: Json };

/** How the messages of one job are to be sent. */
export interface PublishOptions {
  replyTo: string;
  ignoreResult: boolean | null;
  /** The callbacks of a step. `last`: its result is in the job's. */
  links?: (id: string, route: JobRoute, last: boolean) => Links;
}

function sizeOf(canvas: Canvas): number {
  const sizes = canvas.map((link) =>
    isStep(link) ? link.size : sizeOf(link.members.flat()) + (link.body?.size ?? 0),
  );
  return sizes.reduce((sum, size) => sum + size, 0);
}

function carriedBy(canvas: Canvas, outer = 0): number {
  return canvas.reduce((sum, link, index) => {
    const later = outer + sizeOf(canvas.slice(index + 1));
    if (isStep(link)) return sum + later;
    return link.members.reduce(
      (total, member) => total + carriedBy(member, later + (link.body?.size ?? 0)),
      sum,
    );
  }, 0);
}

/** One run of a workflow. The workers run it by Celery's own chains, groups and chords. */
export class Workflow {
  readonly flow: WorkflowState;
  /** How many jobs it counts as. */
  readonly weight: number;
  /** In the order of the flow's steps. */
  private readonly calls = new Map<Step, number>();
  private readonly canvas: [Step, ...Canvas];

  /** `keepsMembers`: a chord is polled for by a task, which ends only once each member has left a state. */
  constructor(
    private readonly call: TaskCall,
    workflow: WorkflowNode,
    private readonly routeOf: (tool: AsyncToolDef) => JobRoute,
    private readonly keepsMembers: boolean,
  ) {
    const { chain: links, members } = new Expansion(call, workflow);
    this.canvas = arrange(links, { tool: stepTools(call.tool)[0] ?? call.tool, headers: call.headers ?? {} });
    this.flow = { shape: this.shapeOf(this.canvas, false) };
    this.weight = Math.max(members, 1);
    if (this.calls.size > MAX_STEPS) throw tooLarge(`The workflow has more than ${MAX_STEPS} steps.`);
    if (carriedBy(this.canvas) > MAX_CARRIED_CHARS)
      throw tooLarge(
        'Each member of a fan-out carries all the steps that follow it, and these are too many or too large.',
      );
  }

  get ids(): string[] {
    return [...this.calls.values()].map((index) => stepId(this.call.token, index));
  }

  get routes(): JobRoute[] {
    return [...new Set([...this.calls.keys()].map(({ tool }) => this.routeOf(tool)))];
  }

  /** The one message that the bridge sends. */
  start(sending: PublishOptions): { call: TaskCall; route: JobRoute; embed: JsonObject } {
    const [first, ...rest] = this.canvas;
    const { args, kwargs, headers } = first;
    const { countdown, expires } = this.call.tool;
    const tool = { ...first.tool, task: taskOf(first), countdown, expires, pythonTypes: undefined };
    const chain = rest.map((link) => this.signature(link, sending)).reverse();
    return {
      call: { token: this.idOf(first), tool, args, kwargs, headers },
      route: this.routeOf(first.tool),
      embed: { ...this.linksOf(first, sending), chain: chain.length > 0 ? chain : null },
    };
  }

  private idOf(call: Step): string {
    return stepId(this.call.token, this.calls.get(call)!);
  }

  private linksOf(call: Step, sending: PublishOptions): Links | undefined {
    const { last } = stepsOf(this.flow)[this.calls.get(call)!]!;
    return sending.links?.(this.idOf(call), this.routeOf(call.tool), last);
  }

  private partOf(call: Step, inChord: boolean): WorkflowTask {
    const relayed = this.calls.size > 0 || undefined;
    this.calls.set(call, this.calls.size);
    const route = { ...this.routeOf(call.tool), relayed, kept: (inChord && this.keepsMembers) || undefined };
    return { task: taskOf(call), route: route as JsonObject, hidden: call.hidden };
  }

  private shapeOf(canvas: Canvas, inChord: boolean): WorkflowShape {
    const chain = canvas.flatMap((link): WorkflowShape[] => {
      if (isStep(link)) return [this.partOf(link, inChord)];
      const group: WorkflowShape[] = [];
      for (const [index, member] of link.members.entries()) {
        const shape = this.shapeOf(member, inChord || link.body !== undefined);
        const before = group.at(-1) as WorkflowTask;
        if (isTwin(member, link.members[index - 1]))
          group[group.length - 1] = { ...before, count: (before.count ?? 1) + 1 };
        else group.push(shape);
      }
      return link.body ? [{ group }, this.partOf(link.body, inChord)] : [{ group }];
    });
    return chain.length === 1 ? chain[0]! : { chain };
  }

  private signature(link: Canvas[number], sending: PublishOptions): JsonObject {
    if (isStep(link)) {
      const { args, kwargs, immutable } = link;
      return {
        task: taskOf(link),
        args,
        kwargs,
        options: this.optionsOf(link, sending),
        subtask_type: null,
        immutable,
      };
    }
    const tasks = link.members.map((member) => {
      const links = member.map((it) => this.signature(it, sending));
      return links.length === 1 ? links[0]! : container('chain', { tasks: links }, links.slice(0, 1));
    });
    if (!link.body) return container('group', { tasks }, tasks);
    return container('chord', { header: tasks, body: this.signature(link.body, sending), kwargs: {} }, tasks);
  }

  private optionsOf(call: Step, sending: PublishOptions): JsonObject {
    const { exchange, routingKey, queue, priority } = this.routeOf(call.tool);
    const links = this.linksOf(call, sending);
    const options = {
      task_id: this.idOf(call),
      reply_to: sending.replyTo,
      ...(exchange
        ? { exchange, routing_key: routingKey, exchange_type: 'topic', queue }
        : { queue: routingKey }),
      priority,
      time_limit: call.tool.timeLimit,
      soft_time_limit: call.tool.softTimeLimit,
      headers: Object.keys(call.headers).length > 0 ? call.headers : undefined,
      ignore_result: sending.ignoreResult ?? undefined,
      link: links?.callbacks,
      link_error: links?.errbacks,
    };
    return Object.fromEntries(
      Object.entries(options).filter(([, value]) => value !== undefined),
    ) as JsonObject;
  }
}

/** The members of one fan-out. */
function isTwin(one: Canvas, other: Canvas | undefined): boolean {
  const toolOf = ([link, more]: Canvas): unknown =>
    link && !more && isStep(link) && !link.hidden && link.tool;
  return other !== undefined && Boolean(toolOf(one)) && toolOf(one) === toolOf(other);
}

/** Celery hands a chain's arguments to its first task without asking whether that is immutable. */
function container(type: string, kwargs: JsonObject, firsts: JsonObject[]): JsonObject {
  const immutable = firsts.every((it) => it.immutable);
  return { task: `celery.${type}`, args: [], kwargs, options: {}, subtask_type: type, immutable };
}
