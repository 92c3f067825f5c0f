import type { Json, JsonObject } from '../../common/json.js';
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

function defaultOf(tool: AsyncToolDef, name: string, values: JsonObject): Json | undefined {
  const schemas = new SchemaIndex(tool.inputSchema ?? {}).at([name], values);
  return schemas.find((schema) => schema.default !== undefined)?.default as Json | undefined;
}
