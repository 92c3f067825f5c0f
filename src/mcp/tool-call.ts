import { ProtocolError, ProtocolErrorCode, type CallToolResult } from '@modelcontextprotocol/server';
import { CallError } from '../common/errors.js';
import type { JsonObject, ObjectSchema } from '../common/json.js';
import { closestMatch } from '../common/suggest.js';
import { truncate } from '../common/text.js';
import { effectiveSchema, readArguments } from '../tools/arguments/index.js';
import { enforceOutputSchema } from '../tools/replies/output-schema.js';
import { resultResponse } from '../tools/replies/render.js';
import { refusalReply, type Access } from '../tools/service.js';
import type { CallContext, GeneratedTool } from '../tools/strategy.js';
import { rethrow } from './errors.js';

const NO_ARGUMENTS = {};
const schemas = new WeakMap<ObjectSchema, ObjectSchema>();

/** Tools that share a schema also share its compiled form. */
function schemaOf({ inputSchema = NO_ARGUMENTS }: GeneratedTool): ObjectSchema {
  const schema = schemas.get(inputSchema) ?? effectiveSchema(inputSchema);
  schemas.set(inputSchema, schema);
  return schema;
}

export function findTool({ registry, caller }: Access, name: string): GeneratedTool {
  const tool = registry.tool(name, caller);
  if (tool) return tool;
  const shown = truncate(name, 100);
  const guess = closestMatch(
    shown,
    registry.tools(caller).map((known) => known.name),
  );
  throw new ProtocolError(
    ProtocolErrorCode.InvalidParams,
    `Unknown tool ${shown}.${guess ? ` Did you mean ${guess}?` : ''}`,
  );
}

const isBlank = (value: unknown): boolean =>
  value === null ||
  value === '' ||
  (Array.isArray(value) && value.every((item) => item === null || item === ''));

export function argumentsFor(tool: GeneratedTool, given: Record<string, unknown> = {}): JsonObject {
  const schema = schemaOf(tool);
  if (!tool.blankIsAbsent || !Object.values(given).some(isBlank)) return readArguments(schema, given);
  const required: unknown[] = Array.isArray(schema.required) ? schema.required : [];
  const meant = Object.entries(given).filter(([name, value]) => !isBlank(value) || required.includes(name));
  return readArguments(schema, Object.fromEntries(meant));
}

/** What a model can act on comes back as an error reply; only our own faults are thrown. */
export function errorResponse(error: unknown): CallToolResult {
  return error instanceof CallError ? resultResponse(refusalReply(error)) : rethrow(error);
}

export async function callTool(
  tool: GeneratedTool,
  given: Record<string, unknown> | undefined,
  context: CallContext,
): Promise<CallToolResult> {
  try {
    return enforceOutputSchema(tool, await tool.handler(argumentsFor(tool, given), context));
  } catch (error) {
    return errorResponse(error);
  }
}
