import type { CallToolResult } from '@modelcontextprotocol/server';
import type { JsonObject } from '../common/json.js';
import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import type { AsyncToolDef, ObjectSchema } from '../jobs/tool.js';
import { bindArguments } from './arguments/index.js';
import { describe, MAX_WAIT, resultResponse, statusReply, type ResultTool } from './render.js';
import { formatResponse } from './reply.js';
import type { CallContext, GeneratedTool } from './strategy.js';

/** Finds the job for a token, among those that one set of tools may touch. */
export type FindJob = (token: string, context: CallContext) => Promise<Job>;
type Behaviour = Omit<GeneratedTool, 'name' | 'description'>;

const token = { type: 'string', description: 'The token of the job.' };
const wait = {
  type: 'number',
  minimum: 0,
  description: `Seconds to wait for the job to end: default 0, at most ${MAX_WAIT}.`,
};
const offset = {
  type: 'integer',
  minimum: 0,
  description: 'For a long result: the next_offset of the last reply.',
};

function takes(properties: Record<string, unknown>): ObjectSchema {
  return { type: 'object', properties, required: ['token'] };
}

const STATUS_SCHEMA = takes({ token, wait });
const RESULT_SCHEMA = takes({ token, wait, offset });
const CANCEL_SCHEMA = takes({ token });
const READS = { readOnlyHint: true };

export function startJob(tool: AsyncToolDef, args: JsonObject, context: CallContext): Promise<Job> {
  return context.jobs.start({ tool, ...bindArguments(tool, args) }, context.caller);
}

/** A longer wait is cut short, not refused: the model only has to call again. */
async function held(find: FindJob, args: JsonObject, context: CallContext): Promise<Job> {
  const job = await find(args.token as string, context);
  return context.jobs.wait(job, Math.min(Number(args.wait ?? 0), MAX_WAIT), context.signal);
}

export function statusTool(find: FindJob, resultTool: ResultTool): Behaviour {
  return {
    inputSchema: STATUS_SCHEMA,
    annotations: READS,
    handler: async (args, context) =>
      formatResponse(statusReply(await held(find, args, context), context, resultTool)),
  };
}

export function resultTool(find: FindJob, name: ResultTool): Behaviour {
  return {
    inputSchema: RESULT_SCHEMA,
    annotations: READS,
    handler: async (args, context) =>
      resultResponse(await held(find, args, context), context, name, Number(args.offset ?? 0)),
  };
}

export function cancelTool(find: FindJob, resultTool: ResultTool): Behaviour {
  return {
    inputSchema: CANCEL_SCHEMA,
    annotations: { destructiveHint: true, idempotentHint: true },
    async handler(args, context): Promise<CallToolResult> {
      const job = await find(args.token as string, context);
      if (!isFinal(job.status))
        return formatResponse(statusReply(await context.jobs.cancel(job), context, resultTool));
      return formatResponse(
        describe(job, context, 'The job had already ended, so this call changed nothing.'),
      );
    },
  };
}
