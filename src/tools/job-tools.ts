import type { CallToolResult } from '@modelcontextprotocol/server';
import { TaskNotFound } from '../common/errors.js';
import { stringifyJson, type JsonObject, type ObjectSchema } from '../common/json.js';
import { joinSentences, truncate } from '../common/text.js';
import type { Job } from '../jobs/job.js';
import { dedupeKey } from '../jobs/dedupe.js';
import { newToken, type StartResult, type StartRequest } from '../jobs/start.js';
import { isFinal } from '../jobs/status.js';
import { isTracked, type AsyncToolDef } from '../jobs/tool.js';
import { phaseOf } from '../jobs/state/phase.js';
import { buildTaskCall, buildApprovalRequest } from './task-call.js';
import { longPoll, allowedWaitSeconds } from './long-poll.js';
import { own } from './own.js';
import { contentOrReply } from './replies/content.js';
import { jobReply, outcomeReply, resultReply, resultResponse, statusReply } from './replies/render.js';
import { formatResponse } from './replies/reply.js';
import type { CallContext, NextTools, GeneratedTool } from './strategy.js';

/** Finds the job for a token, among those that one set of tools may touch. */
export type FindJob = (token: string, context: CallContext) => Promise<Job>;
type Behaviour = Omit<GeneratedTool, 'name' | 'description'>;

const SUMMARY_CHARS = 200;
export const CANCEL_CONFIRM_WAIT_SECONDS = 1.5;
const REPEATED = 'The same call was made before, so this is that job and no new one was started.';
const STRAY =
  'The same call was made a moment ago and its answer never arrived, so this is that job and no new one was started.';

export const TOKEN_ARGUMENT = { type: 'string', description: 'The token of the job.' };
/** Its description is completed when it is listed. */
export const WAIT_ARGUMENT = {
  type: 'number',
  minimum: 0,
  description: 'Seconds to wait for the job to end: default 0',
};
const OFFSET_ARGUMENT = {
  type: 'integer',
  minimum: 0,
  description: 'For a long result: the next_offset of the last reply.',
};

function takes(properties: Record<string, unknown>): ObjectSchema {
  return { type: 'object', properties, required: ['token'] };
}

const STATUS_SCHEMA = takes({ token: TOKEN_ARGUMENT, wait: WAIT_ARGUMENT });
const RESULT_SCHEMA = takes({ token: TOKEN_ARGUMENT, wait: WAIT_ARGUMENT, offset: OFFSET_ARGUMENT });
const CANCEL_SCHEMA = takes({ token: TOKEN_ARGUMENT });
/** In strict mode a model must send every argument, so blanks stand for those that it would leave out. */
export const READ_ONLY = { annotations: { readOnlyHint: true }, blankIsAbsent: true } as const;

export function startJob(
  tool: AsyncToolDef,
  args: JsonObject,
  context: CallContext,
  session?: string,
): Promise<StartResult> {
  const { caller, limits, trace } = context;
  const summary = truncate(stringifyJson(args), SUMMARY_CHARS);
  // V8 takes microseconds for each property that is added after a spread, and none for one before it.
  const request = {
    owner: caller.name,
    limits,
    summary,
    session,
    key: undefined,
    token: newToken(tool),
    ...buildTaskCall(tool, args, caller, trace),
  };
  if (!tool.approval) return start(request, context);
  return buildApprovalRequest(tool, args, caller, trace).then((held) => start({ ...request, held }, context));
}

function start(request: StartRequest & { token: string }, { jobs, call }: CallContext): Promise<StartResult> {
  if (!call) return jobs.start(request);
  const key = (request.key = dedupeKey(request));
  const started = jobs.start(request);
  call.carries(key, request.token, started);
  return started;
}

export function descriptionOf({ name, description = `Run ${name}.`, approval }: AsyncToolDef): string {
  return approval ? `${description}\nIt runs only after a person has approved the call.` : description;
}

/** The tool that starts a task, and waits up to `seconds` for its result. */
export function startTool(tool: AsyncToolDef, seconds: number, next: NextTools | undefined): Behaviour {
  return {
    inputSchema: tool.inputSchema,
    annotations: tool.annotations,
    handler: own(async (args, context) => {
      const { job, repeated, stray } = await startJob(tool, args, context);
      // The job exists by now, so neither a limit nor an outage may keep its token from the caller.
      const latest =
        seconds > 0 && phaseOf(job) !== 'awaiting_approval'
          ? await longPoll(job, seconds, context).catch(() => job)
          : job;
      const response = await contentOrReply(latest, context, async (it) => {
        const reply = await outcomeReply(it, context, next).catch(() => statusOnly(it, context));
        return resultResponse({
          ...reply,
          message: joinSentences(repeated && (stray ? STRAY : REPEATED), reply.message),
        });
      });
      // Bare content has no message, and would pass for a new job's.
      if (stray && !response.structuredContent) response.content.push({ type: 'text', text: STRAY });
      return response;
    }),
  };
}

function statusOnly(job: Job, context: CallContext): ReturnType<typeof jobReply> {
  return jobReply(job, context, 'The result cannot be read just now. Ask for it again with this token.');
}

/** Some frameworks never show a model the server's instructions. */
function ifSlow(next: NextTools | undefined): string {
  return `If slow, it returns a token${next ? ` for ${next.status}` : ''}: do not call it again.`;
}

/** One tool that answers with an MCP task where the client speaks tasks, and otherwise waits. */
export function taskTool(tool: AsyncToolDef, defaultWait: number, followUp?: NextTools): GeneratedTool {
  return {
    name: tool.name,
    description: [descriptionOf(tool), ...(isTracked(tool) ? [ifSlow(followUp)] : [])].join('\n'),
    resultSchema: tool.outputSchema,
    task: tool.taskSupport === 'forbidden' ? undefined : { definition: tool, followUp },
    ...startTool(tool, tool.wait ?? defaultWait, followUp),
  };
}

/** Chained and not awaited: a suspended function costs half a kilobyte for each of thousands of held calls. */
function afterHolding(
  find: FindJob,
  answer: (job: Job, args: JsonObject, context: CallContext) => Promise<CallToolResult>,
): Behaviour['handler'] {
  return own((args, context) =>
    find(args.token as string, context)
      .then((job) => longPoll(job, args.wait, context))
      .then((job) => {
        if (phaseOf(job) === 'evicted') throw new TaskNotFound(job.token);
        return contentOrReply(job, context, (it) => answer(it, args, context));
      }),
  );
}

export function statusTool(find: FindJob, next: NextTools): Behaviour {
  return {
    inputSchema: STATUS_SCHEMA,
    ...READ_ONLY,
    handler: afterHolding(find, async (job, _args, context) =>
      formatResponse(await statusReply(job, context, next)),
    ),
  };
}

export function resultTool(find: FindJob, next: NextTools): Behaviour {
  return {
    inputSchema: RESULT_SCHEMA,
    ...READ_ONLY,
    handler: afterHolding(find, async (job, args, context) =>
      resultResponse(await resultReply(job, context, next, Number(args.offset ?? 0))),
    ),
  };
}

export function cancelTool(find: FindJob, next: NextTools): Behaviour {
  return {
    inputSchema: CANCEL_SCHEMA,
    annotations: { destructiveHint: true, idempotentHint: true },
    blankIsAbsent: true,
    async handler(args, context): Promise<CallToolResult> {
      const job = await find(args.token as string, context);
      const asked = await context.jobs.cancel(job);
      if (isFinal(job.status) && asked.cancel?.at === job.cancel?.at) {
        return formatResponse(
          jobReply(job, context, 'The job had already ended, so this call changed nothing.'),
        );
      }
      const cancelled = await context.jobs.wait(
        asked,
        allowedWaitSeconds(CANCEL_CONFIRM_WAIT_SECONDS, context),
        context.signal,
      );
      return formatResponse(await statusReply(cancelled, context, next));
    },
  };
}
