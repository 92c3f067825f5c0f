import { isObject, type Json, type JsonObject } from '../../common/json.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import { problem, rejectIfProblems, show } from './problems/format.js';
import { SchemaIndex } from './schema-index.js';

/** Turns checked arguments into the `args` and `kwargs` of a call, applying `fixed` and `positional`. */
export function bindArguments(tool: AsyncToolDef, values: JsonObject): { args: Json[]; kwargs: JsonObject } {
  const { fixed = {} } = tool;
  const positional = (tool.positional ?? []).map((name) => name.replace(/^\*/, ''));
  const problems = Object.keys(fixed)
    .filter((name) => Object.hasOwn(values, name))
    .map((name) => problem([name], 'the server sets this argument; leave it out.'));

  const named = new Map([...Object.entries(values), ...Object.entries(fixed)]);
  const last = positional.findLastIndex((name) => named.has(name));
  let args: Json[] = [];
  for (const name of positional.slice(0, last + 1)) {
    const value = named.has(name) ? named.get(name) : defaultOf(tool, name, values);
    if (Array.isArray(value) && tool.positional?.includes(`*${name}`)) args = args.concat(value);
    else if (value !== undefined) args.push(value);
    else {
      const later = positional.slice(positional.indexOf(name)).find((other) => Object.hasOwn(values, other));
      problems.push(problem([name], `missing, but required${later ? ` with ${show(later)}` : ''}.`));
    }
    named.delete(name);
  }
  rejectIfProblems(problems);
  return { args, kwargs: Object.fromEntries(named) };
}

/** The schema's defaults for the arguments that a call leaves out. `bindArguments` sends only those in `filled`. */
export function omittedDefaults(
  tool: AsyncToolDef,
  values: JsonObject,
): { filled: JsonObject; unsent: JsonObject } {
  const isGiven = (name: string): boolean =>
    Object.hasOwn(values, name) || Object.hasOwn(tool.fixed ?? {}, name);
  const positional = (tool.positional ?? []).map((name) => name.replace(/^\*/, ''));
  const sent = positional.slice(0, positional.findLastIndex(isGiven) + 1);
  const { properties } = tool.inputSchema ?? {};
  const defaultsOf = (names: string[]): JsonObject =>
    Object.fromEntries(
      names
        .filter((name) => !isGiven(name))
        .map((name) => [name, defaultOf(tool, name, values)])
        .filter(([, value]) => value !== undefined),
    ) as JsonObject;
  const others = Object.keys(isObject(properties) ? properties : {}).filter((name) => !sent.includes(name));
  return { filled: defaultsOf(sent), unsent: defaultsOf(others) };
}

function defaultOf(tool: AsyncToolDef, name: string, values: JsonObject): Json | undefined {
  const schemas = new SchemaIndex(tool.inputSchema ?? {}).at([name], values);
  return schemas.find((schema) => schema.default !== undefined)?.default as Json | undefined;
}
