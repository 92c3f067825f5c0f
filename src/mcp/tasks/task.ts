import type {
  CallToolRequestParams,
  CallToolResult,
  ServerContext,
  StandardSchemaV1,
} from '@modelcontextprotocol/server';
import { isObject } from '../../common/json.js';
import type { Job } from '../../jobs/job.js';
import { isFinal } from '../../jobs/status.js';
import { startJob } from '../../tools/job-tools.js';
import { contentOrReply } from '../../tools/replies/content.js';
import { enforceOutputSchema } from '../../tools/replies/output-schema.js';
import { statusLine, outcomeReply, resultResponse, resultUri } from '../../tools/replies/render.js';
import type { Access } from '../../tools/service.js';
import type { CallContext, GeneratedTool } from '../../tools/strategy.js';
import { argumentsFor } from '../tool-call.js';

export type McpTaskStatus = 'working' | 'completed' | 'failed' | 'cancelled';

/** One protocol version's way of answering a tool call. Undefined means that the call is a plain one. */
export type TaskCallHandler = (
  tool: GeneratedTool,
  params: CallToolRequestParams,
  context: CallContext,
  request: ServerContext,
) => Promise<CallToolResult> | undefined;

export const POLL_INTERVAL_MS = 1000;

/** The fields that a task has in both protocol versions. */
export function taskFields(job: Job, status: McpTaskStatus) {
  return {
    taskId: job.token,
    status,
    statusMessage: statusLine(job),
    createdAt: new Date(job.createdAt).toISOString(),
    lastUpdatedAt: new Date(job.updatedAt).toISOString(),
  };
}

/** MCP counts a task's life from its creation. */
export function taskTtlMs(job: Job): number {
  return job.expiresAt - job.createdAt;
}

export function taskMeta(job: Job): { resourceUri: string } {
  return { resourceUri: resultUri(job) };
}

export function isCancelled(job: Job): boolean {
  return job.tracked !== false && (job.status === 'CANCELLED' || job.cancel?.binding === true);
}

/** The task of a job that is not tracked is to queue it, and so is done at once. */
export function isWorking(job: Job): boolean {
  return !isFinal(job.status) && job.tracked !== false && !isCancelled(job);
}

export async function startTask(
  tool: GeneratedTool,
  args: Record<string, unknown> | undefined,
  context: CallContext,
  session?: string,
): Promise<Job> {
  if (!tool.task) throw new Error(`${tool.name} has no task.`);
  return (await startJob(tool.task.definition, argumentsFor(tool, args), context, session)).job;
}

/** What the plain call would have given. */
export function taskResult(job: Job, access: Access): Promise<CallToolResult> {
  const tool = access.registry.tool(job.tool);
  return contentOrReply(job, access, async (it) =>
    enforceOutputSchema(tool, resultResponse(await outcomeReply(it, access, tool?.task?.followUp))),
  );
}

/** Request parameters of which one matters, and is a string. The SDK takes any Standard Schema. */
function stringParameter<Params>(
  key: keyof Params & string,
  required: boolean,
): { params: StandardSchemaV1<unknown, Params> } {
  const validate = (value: unknown): StandardSchemaV1.Result<Params> =>
    isObject(value) && (typeof value[key] === 'string' || (!required && value[key] === undefined))
      ? { value: value as Params }
      : { issues: [{ message: `${key} must be a string` }] };
  return { params: { '~standard': { version: 1, vendor: 'mcp-celery', validate } } };
}

export const BY_ID = stringParameter<{ taskId: string }>('taskId', true);
export const BY_CURSOR = stringParameter<{ cursor?: string }>('cursor', false);
