import type { Problem } from '../../common/errors.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import { checkJsonData } from '../rules/json-data.js';
import { valueAt, type Path } from '../path.js';
import { didYouMean, type Show } from '../format.js';
import { mappingsIn } from './nodes.js';

type Mapping = Record<string, unknown>;

const KINDS = ['chain', 'group', 'task'];
const REFERENCES = ['$arg', '$item', '$caller', '$claim'];
const NOT_WITH_WORKFLOW = {
  task: 'each step names its own',
  positional: "give a step's arguments in its args",
  abortable: 'a step cannot be asked to abort',
};
const INVALID_REFERENCE = 'must be just {$arg: NAME}, {$item: true}, {$caller: name} or {$claim: CLAIM}';

/** Checks the keys that a step shares with a tool, such as `headers` and `time_limit`. */
export type StepCheck = (step: Mapping, path: Path) => Iterable<Problem>;

class WorkflowChecker {
  private readonly properties: Mapping;
  private readonly fixed: Mapping;

  constructor(
    private readonly tool: Mapping,
    private readonly show: Show,
    private readonly checkStepKeys: StepCheck,
  ) {
    const properties = valueAt(tool, ['input_schema', 'properties']);
    this.properties = isObject(properties) ? properties : {};
    this.fixed = isObject(tool.fixed) ? tool.fixed : {};
  }

  *checkNode(node: unknown, path: Path): Generator<Problem, void, void> {
    if (!isObject(node)) return;
    const [kind, second] = KINDS.filter((key) => key in node);
    if (!kind || second) return yield { path, message: 'must have just one of chain, group and task' };
    if (kind === 'task') return yield* this.checkStep(node, path);
    for (const key of Object.keys(node).filter((it) => it !== kind))
      yield { path: [...path, key], message: `belongs to a step, and a ${kind} has no other key` };
    const parts = node[kind];
    if (!Array.isArray(parts)) return;
    for (const [index, part] of parts.entries()) yield* this.checkNode(part, [...path, kind, index]);
  }

  private *checkStep(step: Mapping, path: Path): Generator<Problem, void, void> {
    // `$arg` or `$item` in a header is reported below, not as an invalid header name.
    for (const problem of this.checkStepKeys(step, path))
      if (!['$arg', '$item'].includes(String(problem.path.at(-1)))) yield problem;
    for (const key of ['args', 'kwargs', 'each'].filter((it) => step[it] !== undefined)) {
      const notJson = checkJsonData(step[key], [...path, key]);
      yield* notJson.length > 0 ? notJson : this.checkReferences(step, key, path);
    }
    for (const [mapping, at] of mappingsIn(step.headers as Json, [...path, 'headers']))
      if ('$arg' in mapping || '$item' in mapping)
        yield { path: at, message: 'cannot come from an argument, which a model chooses' };
    if (step.each !== undefined && !this.isList(step.each)) {
      const message = 'must be a list, or {$arg: NAME} of an argument whose type is array';
      yield { path: [...path, 'each'], message };
    }
    const args: unknown[] = Array.isArray(step.args) ? step.args : [];
    for (const [index, value] of args.slice(0, -1).entries()) {
      if (!isObject(value) || typeof value.$arg !== 'string' || !this.isOptional(value.$arg)) continue;
      const message =
        'is optional, and without it the next argument would take its place; require it, or move it to kwargs';
      yield { path: [...path, 'args', index], message };
    }
  }

  private *checkReferences(step: Mapping, key: string, base: Path): Generator<Problem> {
    for (const [mapping, path] of mappingsIn(step[key] as Json, [...base, key])) {
      if (!REFERENCES.some((it) => it in mapping)) continue;
      const message =
        key === 'kwargs' && mapping === step.kwargs
          ? 'must name each argument, as in {url: {$arg: url}}'
          : this.referenceError(mapping, key !== 'each' && step.each !== undefined, path);
      if (message) yield { path, message };
    }
  }

  private referenceError(reference: JsonObject, hasItem: boolean, path: Path): string | undefined {
    const { $arg: name, $item: item, $caller: caller, $claim: claim } = reference;
    if (Object.keys(reference).length > 1) return INVALID_REFERENCE;
    if (item === true)
      return hasItem
        ? undefined
        : 'has no item: $item works only in the args and kwargs of a step that has "each"';
    if (typeof name !== 'string')
      return caller === 'name' || (typeof claim === 'string' && claim) ? undefined : INVALID_REFERENCE;
    const names = [...Object.keys(this.properties), ...Object.keys(this.fixed)];
    if (names.includes(name)) return undefined;
    const shown = this.show(name, [...path, '$arg']);
    return `${shown} is neither a property of input_schema nor fixed${didYouMean(name, names)}`;
  }

  private isOptional(name: string): boolean {
    const required = valueAt(this.tool, ['input_schema', 'required']);
    return Object.hasOwn(this.properties, name) && !(Array.isArray(required) && required.includes(name));
  }

  /** True for an unknown argument name, which `referenceError` reports. */
  private isList(each: unknown): boolean {
    if (!isObject(each)) return Array.isArray(each);
    if (typeof each.$arg !== 'string') return '$claim' in each;
    const given = valueAt(this.fixed, [each.$arg]);
    if (given !== undefined) return Array.isArray(given) || (isObject(given) && '$claim' in given);
    const schema = valueAt(this.properties, [each.$arg]);
    return schema === undefined || this.isArraySchema(schema, 8);
  }

  private isArraySchema(schema: unknown, depth: number): boolean {
    if (!isObject(schema) || depth === 0) return false;
    if (typeof schema.$ref === 'string')
      return this.isArraySchema(valueAt(this.tool.input_schema, schema.$ref.split('/').slice(1)), depth - 1);
    const choices = schema.anyOf ?? schema.oneOf;
    if (schema.type === undefined && Array.isArray(choices)) {
      const others = choices.filter((choice) => valueAt(choice, ['type']) !== 'null');
      return others.length > 0 && others.every((choice) => this.isArraySchema(choice, depth - 1));
    }
    const types = [schema.type].flat().filter((type) => type !== 'null');
    return types.join() === 'array';
  }
}

/** Checks the rules for a tool's `workflow` that manifest.schema.json cannot express. */
export function* checkWorkflow(
  tool: Mapping,
  base: Path,
  show: Show,
  checkStepKeys: StepCheck,
): Generator<Problem> {
  if (tool.workflow === undefined) return;
  for (const [key, reason] of Object.entries(NOT_WITH_WORKFLOW))
    if (tool[key]) yield { path: [...base, key], message: `cannot be combined with workflow: ${reason}` };
  yield* new WorkflowChecker(tool, show, checkStepKeys).checkNode(tool.workflow, [...base, 'workflow']);
}
