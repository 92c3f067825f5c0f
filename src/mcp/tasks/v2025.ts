import {
  ProtocolError,
  ProtocolErrorCode,
  RELATED_TASK_META_KEY,
  type CallToolResult,
  type Server,
  type ServerContext,
} from '@modelcontextprotocol/server';
import { LOCAL_CALLER } from '../../common/caller.js';
import { BackendError, TaskNotFound } from '../../common/errors.js';
import type { Job } from '../../jobs/job.js';
import { phaseOf } from '../../jobs/state/phase.js';
import { withExplanation, acquireWaitSlot } from '../../tools/long-poll.js';
import { jobReply, resultResponse } from '../../tools/replies/render.js';
import type { Access } from '../../tools/service.js';
import { progressSender } from '../calls/progress.js';
import { callRequest } from '../calls/request.js';
import { rethrow } from '../errors.js';
import type { JobSubscriptions } from '../job-subscriptions.js';
import {
  BY_CURSOR,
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

const PAGE = 50;
/** Over HTTP a client's cancel may reach another replica, so a call that it gave up must end by itself. */
const STATELESS_HOLD_SECONDS = 3600;

/** In this version a tool's error makes the task fail. */
function stateOf(job: Job): McpTaskStatus {
  if (isCancelled(job)) return 'cancelled';
  if (isWorking(job)) return 'working';
  return job.error ? 'failed' : 'completed';
}

function taskOf(job: Job) {
  return {
    ...taskFields(job, stateOf(job)),
    ttl: taskTtlMs(job),
    pollInterval: POLL_INTERVAL_MS,
    _meta: taskMeta(job),
  };
}

const related = (job: Job): Record<string, unknown> => ({ [RELATED_TASK_META_KEY]: { taskId: job.token } });

export function statusNotification(job: Job) {
  return { method: 'notifications/tasks/status', params: taskOf(job) };
}

/** Says whether there will be more to tell. */
function tell(job: Job, { mcpReq }: ServerContext): boolean {
  mcpReq.notify(statusNotification(job)).catch(() => {});
  return isWorking(job);
}

async function untilEnded(known: Job, access: Access, signal: AbortSignal): Promise<Job> {
  if (!isWorking(known)) return known;
  const seconds = access.stateless ? STATELESS_HOLD_SECONDS : Infinity;
  const release = acquireWaitSlot(access);
  const job = await access.jobs.wait(known, seconds, signal, isCancelled).finally(release);
  if (phaseOf(job) === 'evicted') throw new TaskNotFound(job.token);
  if (isWorking(job))
    throw new BackendError(
      'This call cannot be held any longer. The task goes on: ask for its result again.',
    );
  return job;
}

/** The tasks of protocol 2025-11-25. */
export function serveTasks2025(server: Server, access: Access, follows: JobSubscriptions): TaskCallHandler {
  const { jobs, caller, registry } = access;
  // Over HTTP without authentication, callers cannot be told apart.
  const list = access.stateless && caller === LOCAL_CALLER ? undefined : {};
  server.registerCapabilities({ tasks: { requests: { tools: { call: {} } }, cancel: {}, list } });

  /** Pushes the changes of a task that this client has shown an interest in. */
  function push(job: Job, request: ServerContext): void {
    if (!registry.notifications || stateOf(job) !== 'working') return;
    follows.add(`task ${job.token}`, job, (next) => tell(next, request));
  }

  async function find(taskId: string, request: ServerContext): Promise<Job> {
    const job = await jobs.get(taskId, caller.name).catch(rethrow);
    push(job, request);
    return job;
  }

  server.setRequestHandler('tasks/get', BY_ID, async ({ taskId }, request) =>
    taskOf(await withExplanation(await find(taskId, request), access)),
  );

  server.setRequestHandler('tasks/result', BY_ID, async ({ taskId }, request) => {
    const job = await untilEnded(await find(taskId, request), access, request.mcpReq.signal).catch(rethrow);
    const result = isCancelled(job)
      ? resultResponse({
          ...jobReply(job, access),
          error: { code: 'cancelled', message: 'The task was cancelled.' },
        })
      : await taskResult(job, access).catch(rethrow);
    return { ...result, _meta: { ...related(job), ...taskMeta(job) } };
  });

  server.setRequestHandler('tasks/cancel', BY_ID, async ({ taskId }) => {
    let job = await jobs.get(taskId, caller.name).catch(rethrow);
    if (stateOf(job) === 'working') {
      job = await jobs.cancel(job, { binding: true }).catch(rethrow);
      if (job.cancel?.binding) return taskOf(job);
    }
    throw new ProtocolError(
      ProtocolErrorCode.InvalidParams,
      `The task cannot be cancelled: it is ${stateOf(job)}.`,
    );
  });

  if (list)
    server.setRequestHandler('tasks/list', BY_CURSOR, async ({ cursor }) => {
      const page = await jobs.list(caller.name, PAGE, cursor).catch(rethrow);
      return { tasks: page.jobs.map(taskOf), nextCursor: page.next };
    });

  return (tool, params, context, request) => {
    if (!params.task && tool.task?.definition.taskSupport === 'required') {
      throw new ProtocolError(ProtocolErrorCode.MethodNotFound, `${tool.name} can only be called as a task.`);
    }
    if (!params.task) return undefined;
    if (!tool.task)
      throw new ProtocolError(ProtocolErrorCode.MethodNotFound, `${tool.name} cannot be called as a task.`);
    // A client that asked for a task cannot read an error reply, so a refusal is a protocol error here.
    return startTask(tool, params.arguments, context, access.session).then((job): CallToolResult => {
      push(job, request);
      // That of a repeated or untracked call may be over already.
      if (registry.notifications && stateOf(job) !== 'working') setImmediate(tell, job, request);
      const progress = progressSender(callRequest(request), related(job));
      if (progress)
        follows.add(`progress ${request.mcpReq.id}`, job, (next) =>
          isCancelled(next) ? false : (progress(next), true),
        );
      // Every task must start as working. The SDK's check of tool results refuses a handle without `content`.
      return {
        content: [],
        task: { ...taskOf(job), status: 'working' },
        _meta: { ...related(job), ...taskMeta(job) },
      };
    }, rethrow);
  };
}
