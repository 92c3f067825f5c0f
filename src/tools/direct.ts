import { CallError, McpCeleryError } from '../common/errors.js';
import { mapJson, type JsonObject } from '../common/json.js';
import { closestMatch } from '../common/suggest.js';
import type { Job } from '../jobs/job.js';
import { isFinal } from '../jobs/status.js';
import { isOpen, phaseOf } from '../jobs/state/phase.js';
import { effectiveSchema, readArguments } from './arguments/index.js';
import { withExplanation } from './long-poll.js';
import { CANCEL_CONFIRM_WAIT_SECONDS, startJob } from './job-tools.js';
import { mayUse } from './permission.js';
import { jobReply, errorReply, resultReply } from './replies/render.js';
import type { Reply } from './replies/reply.js';
import { refusalReply, type Access } from './service.js';
import type { CallContext } from './strategy.js';

/** How soon it is shown why a job has gone quiet. */
const LOOK_SECONDS = 1;

export interface DirectOptions {
  /** Aborting it cancels the job, and the reply says what became of it. */
  signal?: AbortSignal;
  onChange?: (reply: Reply) => void;
  /** Seconds after which the reply is the job as it stands. The job goes on. */
  timeout?: number;
}

async function cancelled(job: Job, context: CallContext): Promise<Reply> {
  if (job.cancelMode === 'none' && phaseOf(job) !== 'awaiting_approval')
    return jobReply(
      job,
      context,
      job.uncancellable
        ? `${job.uncancellable} The job goes on.`
        : 'Its tool does not allow cancelling, so the job goes on.',
    );
  const latest = await context.jobs.wait(await context.jobs.cancel(job), CANCEL_CONFIRM_WAIT_SECONDS);
  return latest.status === 'COMPLETED' ? resultReply(latest, context, undefined) : jobReply(latest, context);
}

async function follow(
  started: Job,
  context: CallContext,
  { onChange, timeout = Infinity }: DirectOptions,
): Promise<Reply> {
  const show = (job: Job): void => onChange?.(jobReply(job, context));
  const deadline = Date.now() + timeout * 1000;
  let job = started;
  show(job);
  while (isOpen(job) && !job.error && !context.signal.aborted && Date.now() < deadline) {
    const { revision } = job;
    const seconds = Math.min(LOOK_SECONDS, (deadline - Date.now()) / 1000);
    job = await context.jobs.wait(job, seconds, context.signal, (next) => next.revision > revision);
    show(await withExplanation(job, context));
  }
  if (isFinal(job.status) || job.error) return resultReply(job, context, undefined);
  if (context.signal.aborted) return cancelled(job, context);
  const advice = isOpen(job)
    ? `The job has not ended within ${timeout} s, and was not cancelled.`
    : undefined;
  return jobReply(await withExplanation(job, context), context, advice);
}

/** Runs a task to its end with no MCP client, whatever its exposure. The result comes whole. */
export async function callDirectly(
  access: Access,
  name: string,
  given: JsonObject,
  options: DirectOptions,
): Promise<Reply> {
  const usable = access.registry.list().filter((it) => mayUse(access.caller, it));
  const tool = usable.find((it) => it.name === name) ?? usable.find((it) => `${it.name}_start` === name);
  if (!tool) {
    const names = usable.map((it) => it.name);
    const guess = closestMatch(name, names);
    const why = access.registry.get(name)
      ? 'It is limited to other callers.'
      : guess
        ? `Did you mean ${guess}?`
        : `The tools are: ${names.join(', ')}.`;
    throw new McpCeleryError(`There is no tool ${name}. ${why}`);
  }
  const context = {
    ...access,
    maxResultChars: Infinity,
    signal: options.signal ?? new AbortController().signal,
  };
  let token: string | undefined;
  try {
    // Over MCP a large integer comes as a string, so that is the form in which it is checked.
    const args = mapJson(given, (part) => (typeof part === 'bigint' ? String(part) : part)) as JsonObject;
    const { job } = await startJob(tool, readArguments(effectiveSchema(tool.inputSchema), args), context);
    token = job.token;
    return await follow(job, context, options);
  } catch (error) {
    if (!(error instanceof CallError)) throw error;
    return token ? errorReply(error, { token }) : refusalReply(error);
  }
}
