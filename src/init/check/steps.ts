import { ACK_OPTIONS } from '../../celery/acks.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import { valueAt } from '../../manifest/path.js';
import type { ManifestTool, WorkflowNode } from '../../manifest/types.js';
import { bindingKey, mappingsIn } from '../../manifest/workflow/nodes.js';
import type { DraftTask } from '../draft.js';
import { itemOf, schemaOfConstant } from './schema-subset.js';

export interface Step {
  node: WorkflowNode;
  path: string;
  /** The schema of the previous result, if the step gets one. */
  previous: unknown;
}

/** A task's return type is unknown. The schema `false` is a subset of every schema, so it fits every parameter. */
const RESULT = false;
const RESULTS = { type: 'array', items: RESULT };
/** Placeholder for the previous result among a step's arguments. */
const PREVIOUS = {};

/** The steps of a workflow, and the schema of its result. */
function walk(node: WorkflowNode, path: string, previous: unknown): [Step[], unknown] {
  if (Array.isArray(node?.group))
    return [node.group.flatMap((it, index) => walk(it, `${path}.group.${index}`, previous)[0]), RESULTS];
  if (!Array.isArray(node?.chain)) {
    const step = { node: node ?? {}, path, previous: node?.immutable ? undefined : previous };
    return [[step], step.node.each === undefined ? RESULT : RESULTS];
  }
  return node.chain.reduce<[Step[], unknown]>(
    ([steps, before], link, index) => {
      const [more, result] = walk(link, `${path}.chain.${index}`, before);
      return [[...steps, ...more], result];
    },
    [[], previous],
  );
}

export const stepsOf = (workflow: WorkflowNode): Step[] => walk(workflow, 'workflow', undefined)[0];

/** The call that one step makes of its task. */
export class StepCall {
  /** The value in the manifest for each parameter. */
  private readonly values: JsonObject;
  private readonly positional: string[] = [];
  private readonly order: string[];
  private readonly item: unknown = false;
  /** Too many positional arguments, or one that `kwargs` repeats. */
  readonly positionalErrors: string[] = [];

  constructor(
    private readonly tool: ManifestTool,
    private readonly step: Step,
    private readonly task: DraftTask,
  ) {
    const { args = [], kwargs = {} } = step.node;
    const given = [...(step.previous === undefined ? [] : [PREVIOUS]), ...[args].flat()] as Json[];
    const order = (task.order ?? []).filter((name) => !tool.injected?.includes(name));
    const hint =
      step.previous === undefined ? '' : ' (the previous result comes first, unless the step is immutable)';
    this.values = { ...kwargs } as JsonObject;
    for (const [index, name] of order.slice(0, given.length).entries()) {
      if (Object.hasOwn(kwargs, name))
        this.positionalErrors.push(`${name} is given by position and in kwargs${hint}`);
      this.positional.push(name);
      this.values[name.replace('*', '')] = name.startsWith('*') ? given.slice(index) : given[index]!;
    }
    if (given.length > order.length && !order.at(-1)?.startsWith('*'))
      this.positionalErrors.push(
        `it gives ${given.length} by position, but the task takes ${order.length}${hint}`,
      );
    this.order = order;
    this.item = itemOf(this.schemaOf(step.node.each ?? []));
  }

  /** Expresses the step as a single-task tool, so that both are compared the same way. Omits `python_types`. */
  asTool(): [ManifestTool, DraftTask] {
    const { queue, ignore_result, injected } = this.tool;
    const acks = Object.fromEntries(ACK_OPTIONS.map((key) => [key, this.tool[key]]));
    const { positional, order } = this;
    const input_schema = this.schemaOf(this.values) as JsonObject;
    return [
      { input_schema, positional, injected, queue: this.step.node.queue ?? queue, ignore_result, ...acks },
      { ...this.task, order, python_types: undefined },
    ];
  }

  /** Each tool argument that the step forwards, with the path of the parameter that receives it. */
  *forwardedArguments(): Generator<[argument: string, parameter: string[]]> {
    const each = valueAt(this.step.node.each, ['$arg']);
    for (const [{ $arg: name, $item: item }, path] of mappingsIn(this.values)) {
      if (typeof name === 'string') yield [name, path.map(String)];
      else if (item && typeof each === 'string') yield [`${each}.*`, path.map(String)];
    }
  }

  private schemaOf(value: Json): unknown {
    if (Array.isArray(value))
      return { type: 'array', prefixItems: value.map((it) => this.schemaOf(it)), items: false };
    if (!isObject(value)) return schemaOfConstant(value);
    if (value === PREVIOUS) return this.step.previous;
    if (value.$item) return this.item;
    if (bindingKey(value)) return false;
    if (typeof value.$arg === 'string') {
      const fixed = valueAt(this.tool.fixed, [value.$arg]);
      if (fixed !== undefined) return schemaOfConstant(fixed);
      return valueAt(this.tool.input_schema, ['properties', value.$arg]) ?? false;
    }
    const entries = Object.entries(value);
    return {
      type: 'object',
      properties: Object.fromEntries(entries.map(([name, part]) => [name, this.schemaOf(part)])),
      required: entries.filter(([, part]) => this.isAlwaysSent(part)).map(([name]) => name),
    };
  }

  private isAlwaysSent(value: Json): boolean {
    const name = valueAt(value, ['$arg']);
    const { fixed = {}, input_schema: schema } = this.tool;
    return typeof name !== 'string' || Object.hasOwn(fixed, name) || [schema?.required].flat().includes(name);
  }
}
