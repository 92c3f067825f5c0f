import { getOrCreate } from '../../common/cache.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import type { Path } from '../path.js';
import type { WorkflowNode } from '../types.js';

/** The steps of a workflow, each with its path. */
export function stepsIn(node: WorkflowNode, path: Path = []): [WorkflowNode, Path][] {
  const kind = node.chain ? 'chain' : 'group';
  const parts = node[kind];
  return parts ? parts.flatMap((part, index) => stepsIn(part, [...path, kind, index])) : [[node, path]];
}

/** The steps whose results make up a node's result. */
export function lastStepsIn(node: WorkflowNode): WorkflowNode[] {
  return (node.chain?.slice(-1) ?? node.group)?.flatMap(lastStepsIn) ?? [node];
}

function endsInGroup(node: WorkflowNode): boolean {
  const last = node.chain?.at(-1);
  return last ? endsInGroup(last) : node.group !== undefined || node.each !== undefined;
}

/** The paths of the chords: groups that are followed by another node in a chain. */
export function chordsIn(node: WorkflowNode, path: Path = []): Path[] {
  const kind = node.chain ? 'chain' : 'group';
  return (node[kind] ?? []).flatMap((part, index, all) => {
    const here = [...path, kind, index];
    const isChord = kind === 'chain' && index < all.length - 1 && endsInGroup(part);
    return [...(isChord ? [here] : []), ...chordsIn(part, here)];
  });
}

/** A key that identifies a `$caller` or `$claim` binding. Undefined for any other mapping. */
export function bindingKey({ $caller: caller, $claim: claim }: JsonObject): string | undefined {
  if (caller !== undefined) return 'caller';
  return typeof claim === 'string' ? `claim ${claim}` : undefined;
}

/** Every mapping in a value, with its path. */
export function* mappingsIn(value: Json | undefined, path: Path = []): Generator<[JsonObject, Path]> {
  if (typeof value !== 'object' || value === null) return;
  if (isObject(value)) yield [value, path];
  for (const [key, item] of Object.entries(value))
    yield* mappingsIn(item, [...path, Array.isArray(value) ? Number(key) : key]);
}

const bindingsCache = new WeakMap<WorkflowNode, JsonObject>();

/** The bindings of all steps, by their `bindingKey`. */
export function bindingsIn(workflow: WorkflowNode): JsonObject {
  return getOrCreate(bindingsCache, workflow, () => {
    const found: JsonObject = {};
    for (const [mapping] of mappingsIn(workflow as JsonObject)) {
      const key = bindingKey(mapping);
      if (key) found[key] = mapping;
    }
    return found;
  });
}

/** The names of the tool arguments that the steps reference with `$arg`. */
export function argumentsIn(workflow: WorkflowNode): Set<Json | undefined> {
  return new Set([...mappingsIn(workflow as JsonObject)].map(([mapping]) => mapping.$arg));
}
