import { isObject, stringifyJson } from '../common/json.js';
import { closest } from '../common/suggest.js';
import type { ManifestTool } from '../manifest/types.js';
import type { Draft, DraftTask } from './draft.js';
import { exactly, excess } from './subset.js';

export interface Drift {
  /** Ways in which a call that the manifest allows no longer fits its task. */
  differences: string[];
  /** What the app has and the manifest leaves out, which may well be meant. */
  remarks: string[];
}

function shapeOf(schema: Record<string, unknown> = {}): {
  properties: Record<string, unknown>;
  required: unknown[];
} {
  return {
    properties: isObject(schema.properties) ? schema.properties : {},
    required: Array.isArray(schema.required) ? schema.required : [],
  };
}

function compare(tool: ManifestTool, task: DraftTask): Drift {
  const { fixed = {}, positional = [], injected = [], python_types: types = {} } = tool;
  const [given, wanted] = [shapeOf(tool.input_schema), shapeOf(task.input_schema)];
  const drift: Drift = { differences: [], remarks: [] };
  // Behind a decorator, the signature may show too much or too little, and only the team knows.
  const unsure = task.wrapped ? drift.remarks : drift.differences;
  // A value that comes from the environment or from the caller has no type until then.
  const settled = Object.entries(fixed).map(([name, value]): [string, unknown] => [
    name,
    /\$(\{|caller|claim)/.test(stringifyJson(value)) ? false : exactly(value),
  ]);
  const sent = new Map([...Object.entries(given.properties), ...settled]);

  for (const [name, schema] of sent) {
    if (Object.hasOwn(wanted.properties, name))
      drift.differences.push(...excess(schema, wanted.properties[name], name));
    else if (
      !task.input_schema.additionalProperties &&
      !positional.includes(name) &&
      !positional.includes(`*${name}`)
    )
      unsure.push(`${name} is in the manifest, but the task has no such parameter`);
  }
  for (const name of Object.keys(wanted.properties).filter((it) => !injected.includes(it))) {
    const always = given.required.includes(name) || Object.hasOwn(fixed, name);
    if (wanted.required.includes(name) && !always)
      drift.differences.push(`${name} is required by the task, but not by the manifest`);
    else if (!sent.has(name)) drift.remarks.push(`the optional parameter ${name} is not in the manifest`);
  }
  for (const [index, name] of (task.positional ?? []).entries()) {
    if (sent.has(name.replace('*', '')) && positional[index] !== name)
      drift.differences.push(`${name} is positional-only, and must be number ${index + 1} in positional`);
  }
  for (const [index, name] of positional.entries()) {
    const { order = positional } = task;
    const there = order[index] ?? order.find((it) => it.startsWith('*'));
    // What goes to *args may have any name, unless a parameter of the task has it.
    const fits = there === name || (there?.startsWith('*') && !order.includes(name));
    if (!fits)
      unsure.push(
        `${name} is number ${index + 1} in positional, where the task has ${there ?? 'no parameter'}`,
      );
  }
  if (tool.input_schema?.additionalProperties && !task.input_schema.additionalProperties)
    unsure.push('the manifest allows other arguments, but the task takes no **kwargs');
  const expected = task.python_types ?? {};
  for (const path of new Set([...Object.keys(expected), ...Object.keys(types)])) {
    const name = path.split('.')[0]!;
    const declared = wanted.properties[name];
    if (
      expected[path] === types[path] ||
      !sent.has(name) ||
      !isObject(declared) ||
      !(declared.type ?? declared.anyOf)
    )
      continue;
    drift.differences.push(
      `python_types.${path} is ${types[path] ?? 'absent'} in the manifest, but the task takes ${expected[path] ?? 'plain JSON'}`,
    );
  }
  for (const key of ['queue', 'ignore_result'] as const) {
    const value = task.options?.[key];
    if (value !== undefined && value !== tool[key])
      drift.remarks.push(`the task has ${key} ${JSON.stringify(value)}, and the tool does not`);
  }
  return drift;
}

export function findDrift(tools: Record<string, ManifestTool | null>, draft: Draft): Drift {
  const tasks = new Map(draft.tasks.map((task) => [task.task, task]));
  const unused = new Set(tasks.keys());
  const drift: Drift = { differences: [], remarks: [] };
  for (const [name, tool] of Object.entries(tools)) {
    const wanted = tool?.task ?? name;
    const task = tasks.get(wanted);
    unused.delete(wanted);
    if (task) {
      const { differences, remarks } = compare(tool ?? {}, task);
      drift.differences.push(...differences.map((text) => `${name}: ${text}`));
      drift.remarks.push(...remarks.map((text) => `${name}: ${text}`));
      continue;
    }
    const reason = draft.skipped.find((it) => it.task === wanted)?.reason;
    const guess = closest(wanted, [...tasks.keys()]);
    drift.differences.push(
      reason
        ? `${name}: ${wanted} cannot be called with JSON: ${reason}`
        : `${name}: the app has no task ${wanted}${guess ? `; did it become ${guess}?` : ''}`,
    );
  }
  if (unused.size > 0) drift.remarks.push(`${unused.size} of the app's tasks are not in the manifest`);
  return drift;
}
