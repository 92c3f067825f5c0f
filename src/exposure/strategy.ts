import type { CallToolResult } from '@modelcontextprotocol/server';
import type { JsonObject } from '../common/json.js';
import type { Jobs } from '../jobs/jobs.js';
import type { AsyncToolDef, ObjectSchema } from '../jobs/tool.js';

/** What a handler may use during one call. */
export interface CallContext {
  jobs: Pick<Jobs, 'start' | 'get' | 'wait' | 'follow' | 'result' | 'cancel'>;
  /** Who is calling. A job belongs to the caller that started it. */
  caller: string;
  /** Aborts when the client gives up on the call. */
  signal: AbortSignal;
  maxResultChars: number;
  tracebacks: boolean;
}

/** An MCP tool, as data. Its arguments are checked against `inputSchema` before the handler sees them. */
export interface GeneratedTool {
  name: string;
  description?: string;
  inputSchema?: ObjectSchema;
  annotations?: Record<string, unknown>;
  handler(args: JsonObject, context: CallContext): CallToolResult | Promise<CallToolResult>;
}

/** Decides which MCP tools stand for a task. */
export interface ExposureStrategy {
  /** Tells a model how to use the tools. Sent once, however many tools there are. */
  readonly instructions?: string;
  generateTools(tool: AsyncToolDef): GeneratedTool[];
}
