import { CallError } from '../../common/errors.js';
import { isObject, stringifyJson, type Json, type JsonObject } from '../../common/json.js';
import type { TaskCall } from '../../jobs/backend.js';
import { stepTool, type AsyncToolDef } from '../../jobs/tool.js';
import { headerProblems } from '../../manifest/rules/headers.js';
import { valueAt } from '../../manifest/path.js';
import type { WorkflowNode } from '../../manifest/types.js';
import { bindingKey } from '../../manifest/workflow/nodes.js';
import { withPythonTypes } from '../messages/python-types.js';

const MAX_MEMBERS = 1000;
const MAX_CHARS = 8_000_000;
/** The approximate size of a signature with its callbacks, but without its arguments. */
const SIGNATURE_CHARS = 1200;

/** One task to be run, with its arguments. */
export interface Step {
  tool: AsyncToolDef;
  args: Json[];
  kwargs: JsonObject;
  headers: JsonObject;
  immutable: boolean;
  /** The approximate size of its signature, in characters. */
  size: number;
  hidden?: true;
}

/** A flattened chain. Each member of a group is a flattened chain too. */
export type Chain = (Step | { members: Chain[] })[];

export function tooLarge(cause: string): CallError {
  return new CallError('too_large', `Split the work into several calls. ${cause} Nothing was started.`);
}

/** A workflow with one call's arguments filled in. */
export class Expansion {
  readonly chain: Chain;
  /** The number of members in all fan-outs. */
  members = 0;
  private size = 0;
  private readonly values: JsonObject;

  constructor(
    private readonly call: TaskCall,
    workflow: WorkflowNode,
  ) {
    [, this.values] = withPythonTypes(call);
    this.chain = this.chainOf(workflow);
  }

  private chainOf(node: WorkflowNode): Chain {
    if (node.chain) return node.chain.flatMap((link) => this.chainOf(link));
    if (node.group) {
      // As in Celery, a nested group is flattened into the outer group.
      const members = node.group.flatMap((member) => {
        const links = this.chainOf(member);
        return links.length === 1 && 'members' in links[0]! ? links[0].members : [links];
      });
      return [{ members }];
    }
    const tool = stepTool(this.call.tool, node);
    if (node.each === undefined) return [this.stepOf(node, tool)];
    return [{ members: this.itemsOf(node.each).map((item) => [this.stepOf(node, tool, item)]) }];
  }

  private itemsOf(each: Json): Json[] {
    const items = this.fill(each) ?? [];
    const name = isObject(each) && typeof each.$arg === 'string' ? each.$arg : 'The list';
    if (!Array.isArray(items)) throw new CallError('invalid_arguments', `${name} must be an array.`);
    this.members += items.length;
    if (this.members <= MAX_MEMBERS) return items;
    throw tooLarge(`${name} has ${items.length} items, and a job can fan out over ${MAX_MEMBERS} in all.`);
  }

  private stepOf(node: WorkflowNode, tool: AsyncToolDef, item?: Json): Step {
    const args = this.fill(node.args ?? [], item) as Json[];
    const kwargs = this.fill(node.kwargs ?? {}, item) as JsonObject;
    const stepHeaders = this.fill(node.headers ?? {}) as JsonObject;
    const [problem] = node.headers
      ? headerProblems({ ...this.call.headers, ...stepHeaders }, ['headers'])
      : [];
    if (problem) {
      const description = `${problem.path.join('.')} ${problem.message}`;
      throw new CallError(
        'invalid_arguments',
        `A step cannot be sent for this caller, whatever the arguments: ${description}.`,
      );
    }
    const headers = { ...this.call.headers, ...stepHeaders, ...this.call.trace };
    const size = SIGNATURE_CHARS + stringifyJson([args, kwargs, headers]).length;
    this.size += size;
    if (this.size > MAX_CHARS)
      throw tooLarge(`The steps with their arguments are more than ${MAX_CHARS} characters of JSON.`);
    return { tool, args, kwargs, headers, immutable: node.immutable ?? false, size };
  }

  /**
   * Replaces references. A caller's value is never searched for references. A reference without a value is left
   * out.
   */
  private fill(value: Json, item?: Json): Json | undefined {
    if (Array.isArray(value))
      return value.map((part) => this.fill(part, item)).filter((it) => it !== undefined);
    if (!isObject(value)) return value;
    if (value.$item === true) return item;
    if (typeof value.$arg === 'string') return valueAt(this.values, [value.$arg]) as Json | undefined;
    const key = bindingKey(value);
    if (key) return this.call.bound?.[key];
    const entries = Object.entries(value).map(([name, part]) => [name, this.fill(part, item)] as const);
    return Object.fromEntries(entries.filter(([, part]) => part !== undefined)) as JsonObject;
  }
}
