import {
  CLIENT_CAPABILITIES_META_KEY,
  MissingRequiredClientCapabilityError,
  ProtocolErrorCode,
  type CallToolResult,
  type Server,
  type ServerContext,
} from '@modelcontextprotocol/server';
import { isObject } from '../../common/json.js';
import { joinSentences } from '../../common/text.js';
import type { Job } from '../../jobs/job.js';
import { phaseOf } from '../../jobs/state/phase.js';
import { withExplanation } from '../../tools/long-poll.js';
import { lateOutcomeMessage } from '../../tools/replies/messages.js';
import type { Access } from '../../tools/service.js';
import type { CallContext, GeneratedTool } from '../../tools/strategy.js';
import { errorResponse } from '../tool-call.js';
import { rethrow } from '../errors.js';
import {
  BY_ID,
  isCancelled,
  isWorking,
  taskTtlMs,
  POLL_INTERVAL_MS,
  startTask,
  taskFields,
  taskMeta,
  taskResult,
  type TaskCallHandler,
  type McpTaskStatus,
} from './task.js';

const EXTENSION = 'io.modelcontextprotocol/tasks';

/** `envelope` is a request's `_meta`: a client declares its capabilities anew with each request. */
export function declaresTasks(envelope: unknown): boolean {
  const capabilities = isObject(envelope) && envelope[CLIENT_CAPABILITIES_META_KEY];
  return isObject(capabilities) && isObject(capabilities.extensions) && EXTENSION in capabilities.extensions;
}

export function tasksRequired(): MissingRequiredClientCapabilityError {
  const requiredCapabilities = { extensions: { [EXTENSION]: {} } };
  return new MissingRequiredClientCapabilityError(
    { requiredCapabilities },
    `This request needs the ${EXTENSION} extension.`,
  );
}

/** In this version a Python exception completes the task, with an error result. Only our own failures fail it. */
function stateOf(job: Job): McpTaskStatus {
  if (isCancelled(job)) return 'cancelled';
  if (isWorking(job)) return 'working';
  return job.error && job.error.code !== 'task_failed' ? 'failed' : 'completed';
}

function taskOf(job: Job) {
  return {
    ...taskFields(job, stateOf(job)),
    ttlMs: taskTtlMs(job),
    pollIntervalMs: POLL_INTERVAL_MS,
    _meta: taskMeta(job),
  };
}

/** A task with its outcome, as `tasks/get` and `notifications/tasks` carry it. */
export async function detailedTask(job: Job, access: Access) {
  const task = taskOf(job);
  if (task.status === 'completed')
    return { ...task, result: { resultType: 'complete', ...(await taskResult(job, access)) } };
  if (task.status !== 'failed') return task;
  return {
    ...task,
    error: {
      code: ProtocolErrorCode.InternalError,
      message: joinSentences(lateOutcomeMessage(job), job.error?.message),
      data: { code: job.error?.code, late: job.late && { status: job.late.status } },
    },
  };
}

export function answerAsTask(
  access: Access,
  tool: GeneratedTool,
  args: Record<string, unknown> | undefined,
  context: CallContext,
): Promise<CallToolResult> {
  return startTask(tool, args, context)
    .then((job): CallToolResult | Promise<CallToolResult> =>
      // A repeated call may find its job done, and one that is not tracked has nothing to follow.
      stateOf(job) === 'working'
        ? { resultType: 'task', content: [], ...taskOf(job) }
        : taskResult(job, access),
    )
    .catch(errorResponse);
}

/** The tasks extension of protocol 2026-07-28. */
export function serveTasks2026(server: Server, access: Access): TaskCallHandler {
  const { jobs, caller } = access;
  server.registerCapabilities({ extensions: { [EXTENSION]: {} } });

  function handle(method: string, answer: (job: Job) => Promise<object> | object): void {
    server.setRequestHandler(method, BY_ID, async ({ taskId }, { mcpReq }: ServerContext) => {
      if (!declaresTasks(mcpReq.envelope)) throw tasksRequired();
      return { resultType: 'complete', ...(await jobs.get(taskId, caller.name).then(answer).catch(rethrow)) };
    });
  }

  handle('tasks/get', async (job) => detailedTask(await withExplanation(job, access), access));
  // A Celery task never asks for input, so there is nothing for a response to answer.
  handle('tasks/update', () => ({}));
  handle('tasks/cancel', async (job) => {
    // Where the queue cannot cancel, the client is told so.
    if (job.cancelMode !== 'none' || job.uncancellable || phaseOf(job) === 'awaiting_approval')
      await jobs.cancel(job);
    return {};
  });

  return (tool, params, context, { mcpReq }) => {
    const declared = declaresTasks(mcpReq.envelope);
    if (!declared && tool.task?.definition.taskSupport === 'required') throw tasksRequired();
    if (!declared || !tool.task) return undefined;
    return answerAsTask(access, tool, params.arguments, context);
  };
}
