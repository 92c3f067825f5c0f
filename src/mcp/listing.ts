import type { Tool } from '@modelcontextprotocol/server';
import { isObject, type ObjectSchema } from '../common/json.js';
import { portableSchema, effectiveSchema, withDescribedConstraints } from '../tools/arguments/index.js';
import { WAIT_ARGUMENT } from '../tools/job-tools.js';
import { replySchema } from '../tools/replies/output-schema.js';
import { DEFAULT_MAX_WAIT } from '../tools/replies/render.js';
import type { GeneratedTool } from '../tools/strategy.js';

const listings = new WeakMap<GeneratedTool, { maxWait: number; listed: Tool }>();

/** Completes the description of the built-in `wait` argument with the server's `max_wait`. */
function withWaitLimit(maxWait: number, schema: ObjectSchema): ObjectSchema {
  if (!isObject(schema.properties) || !Object.is(schema.properties.wait, WAIT_ARGUMENT)) return schema;
  const description = `${WAIT_ARGUMENT.description}, at most ${maxWait}.`;
  return { ...schema, properties: { ...schema.properties, wait: { ...WAIT_ARGUMENT, description } } };
}

/** A tool as `tools/list` shows it. */
export function listing(tool: GeneratedTool, maxWait = DEFAULT_MAX_WAIT): Tool {
  const cached = listings.get(tool);
  if (cached?.maxWait === maxWait) return cached.listed;
  const { name, description, annotations, resultSchema, task } = tool;
  const schema = effectiveSchema(tool.inputSchema);
  // The descriptions of the job tools already say what a model needs.
  const described = tool.blankIsAbsent ? withWaitLimit(maxWait, schema) : withDescribedConstraints(schema);
  const listed: Tool = {
    name,
    description,
    inputSchema: portableSchema(described) as Tool['inputSchema'],
    outputSchema: resultSchema && portableSchema(replySchema(resultSchema)),
    annotations,
    // Never "required" by default: clients on the 1.x SDK refuse to call such a tool without a task.
    ...(task && { execution: { taskSupport: task.definition.taskSupport ?? 'optional' } }),
  };
  listings.set(tool, { maxWait, listed });
  return listed;
}
