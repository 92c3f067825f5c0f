import {
  ProtocolError,
  ProtocolErrorCode,
  type CallToolResult,
  type Tool,
} from '@modelcontextprotocol/server';
import { CallError, messageOf } from '../common/errors.js';
import { log } from '../common/log.js';
import { redact } from '../common/redact.js';
import { closest } from '../common/suggest.js';
import { shorten } from '../common/text.js';
import { MaybeSent } from '../jobs/jobs.js';
import type { ObjectSchema } from '../jobs/tool.js';
import { publishedSchema, readArguments } from './arguments/index.js';
import type { ToolRegistry } from './registry.js';
import { errorResponse } from './render.js';
import type { CallContext, GeneratedTool } from './strategy.js';

const NO_ARGUMENTS = {};
const schemas = new WeakMap<ObjectSchema, ObjectSchema>();

/** Tools that share a schema also share its compiled form. */
function schemaOf({ inputSchema = NO_ARGUMENTS }: GeneratedTool): ObjectSchema {
  const schema = schemas.get(inputSchema) ?? publishedSchema(inputSchema);
  schemas.set(inputSchema, schema);
  return schema;
}

export function listing(tool: GeneratedTool): Tool {
  const { name, description, annotations } = tool;
  return { name, description, inputSchema: schemaOf(tool) as Tool['inputSchema'], annotations };
}

export function findTool(registry: ToolRegistry, name: string): GeneratedTool {
  const tool = registry.tool(name);
  if (tool) return tool;
  const shown = shorten(name, 100);
  const guess = closest(
    shown,
    registry.tools().map((known) => known.name),
  );
  throw new ProtocolError(
    ProtocolErrorCode.InvalidParams,
    `Unknown tool ${shown}.${guess ? ` Did you mean ${guess}?` : ''}`,
  );
}

/** Runs one call. What a model can act on comes back as an error reply; only our own faults are thrown. */
export async function callTool(
  tool: GeneratedTool,
  given: Record<string, unknown>,
  context: CallContext,
): Promise<CallToolResult> {
  try {
    return await tool.handler(readArguments(schemaOf(tool), given), context);
  } catch (error) {
    if (error instanceof MaybeSent) {
      const message =
        'The job may or may not have been queued. Check its status with this token before starting it again.';
      return errorResponse(error, { token: error.token, message });
    }
    if (error instanceof CallError) return errorResponse(error);
    if (error instanceof ProtocolError) throw error;
    log.error({ err: error, tool: tool.name }, 'A tool failed.');
    throw new ProtocolError(ProtocolErrorCode.InternalError, redact(messageOf(error)));
  }
}
