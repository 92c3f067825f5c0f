// What approving a request would send. It is derived from the ledger and the manifest, and holds no value from `fixed`
// or `headers`.
import type { JsonObject } from '../../common/json.js';
import { isoTime } from '../../common/text.js';
import type { ApprovalRequest, Job } from '../../jobs/job.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import type { WorkflowShape } from '../../jobs/workflow.js';
import { stepsIn } from '../../manifest/workflow/nodes.js';
import { omittedDefaults } from '../arguments/index.js';

/** `exchange` and `routing_key` are given only for a message that goes through an exchange. */
interface Destination {
  queue?: string;
  exchange?: string;
  routing_key?: string;
}

/** `count` is the number of members of a fan-out. */
export type StepView =
  { chain: StepView[] } | { group: StepView[] } | (Destination & { task?: string; count?: number });

export interface RequestView extends Destination {
  arguments: JsonObject;
  claims: JsonObject;
  /** The names of the arguments that the manifest adds. */
  fixed: string[];
  tasks: string[];
  expires_at: string;
  workflow?: StepView;
  /** Why an approval would be refused, and what to do. */
  problem?: string;
  /** The arguments that the call left out, and that are sent with the schema's default. */
  defaults?: JsonObject;
  /** The schema's defaults of the other arguments that the call left out. The task applies its own. */
  unsent_defaults?: JsonObject;
  countdown?: number;
  /** The names of the headers that the manifest adds. */
  headers?: string[];
}

const textOrNothing = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

function destinationOf({ queue, exchange, routingKey }: JsonObject = {}): Destination {
  return {
    queue: textOrNothing(queue),
    ...(exchange ? { exchange: textOrNothing(exchange), routing_key: textOrNothing(routingKey) } : {}),
  };
}

/** Leaves out the steps that the bridge adds to make a canvas publishable. */
function stepViews(shape: WorkflowShape): StepView[] {
  if ('group' in shape) return [{ group: shape.group.flatMap(stepViews) }];
  if (!('chain' in shape))
    return shape.hidden ? [] : [{ task: shape.task, count: shape.count, ...destinationOf(shape.route) }];
  const chain = shape.chain.flatMap(stepViews);
  return chain.length > 1 ? [{ chain }] : chain;
}

function manifestFields(tool: AsyncToolDef, values: JsonObject): Partial<RequestView> {
  const { filled, unsent } = omittedDefaults(tool, values);
  const steps = tool.workflow ? stepsIn(tool.workflow).map(([step]) => step) : [];
  const headers = [tool, ...steps].flatMap((it) => Object.keys(it.headers ?? {}));
  return {
    defaults: filled,
    unsent_defaults: unsent,
    countdown: tool.countdown || undefined,
    headers: [...new Set(headers)],
  };
}

/** `tool` is left out if it has changed since the request, since it then describes another call. */
export function requestViewOf(job: Job, request: ApprovalRequest, tool?: AsyncToolDef): RequestView {
  return {
    arguments: request.arguments,
    claims: request.claims,
    fixed: request.fixed,
    tasks: request.tasks,
    expires_at: isoTime(job.approval!.expiresAt),
    ...(job.flow ? { workflow: stepViews(job.flow.shape)[0] } : destinationOf(job.route)),
    ...(tool && manifestFields(tool, request.arguments)),
  };
}

export function describeDestination({ queue, exchange, routing_key: key }: Destination): string | undefined {
  if (exchange === undefined) return queue;
  return `${queue ?? 'any that is bound'}, through the exchange "${exchange}" with the routing key "${key}"`;
}

/** A workflow as an outline, one step a line. */
export function outlineOf(step: StepView): string[] {
  if ('chain' in step) return step.chain.flatMap((link, index) => listItem(`${index + 1}. `, link));
  if ('group' in step)
    return step.group.length > 0
      ? ['in parallel:', ...step.group.flatMap((member) => listItem('- ', member))]
      : ['an empty group'];
  const queue = describeDestination(step);
  return [`${step.task}${step.count ? `, ${step.count} times` : ''}${queue ? ` (queue: ${queue})` : ''}`];
}

function listItem(marker: string, step: StepView): string[] {
  return outlineOf(step).map((line, index) => (index === 0 ? marker : ' '.repeat(marker.length)) + line);
}
