import type { CallToolResult } from '@modelcontextprotocol/server';
import { CallError } from '../common/errors.js';
import { stringifyJson } from '../common/json.js';
import type { Job } from '../jobs/job.js';
import { isFinal, type Cancellation } from '../jobs/status.js';
import { previewOf } from './preview.js';
import { formatResponse, type Reply } from './reply.js';
import type { CallContext } from './strategy.js';

/** The longest that a call is held. Most hosts give up after a minute. */
export const MAX_WAIT = 45;

/** The name of the tool that gives a job's result, for telling a model its next move. */
export type ResultTool = string;

const CANCELLATIONS: Record<Cancellation, string> = {
  removed: 'The job was taken off the queue and will never run.',
  stopped: 'The job was stopped. Work that it had already done is not undone.',
  requested: 'Cancellation was requested but is not confirmed, so the job may still run.',
  too_late: 'The cancellation came too late: the job ran to its end.',
};

function sentences(...parts: (string | false | undefined)[]): string | undefined {
  return parts.filter(Boolean).join(' ') || undefined;
}

/** A job as a reply, without its result. `advice` ends the message. */
export function describe(job: Job, context: Pick<CallContext, 'tracebacks'>, advice?: string): Reply {
  const { token, status, progress, metadata, error } = job;
  const cancellation = job.cancel?.outcome;
  return {
    token,
    status,
    progress,
    metadata,
    message: sentences(cancellation && CANCELLATIONS[cancellation], job.message, advice),
    error: error && { ...error, traceback: context.tracebacks ? error.traceback : undefined },
    cancellation,
  };
}

function nextMove(job: Job, resultTool: ResultTool): string | undefined {
  if (job.error) return undefined;
  if (job.status === 'COMPLETED') return `Call ${resultTool} with this token for the result.`;
  return isFinal(job.status)
    ? undefined
    : `Call ${resultTool} with this token and wait: ${MAX_WAIT} for the result.`;
}

export function statusReply(job: Job, context: CallContext, resultTool: ResultTool): Reply {
  return describe(job, context, nextMove(job, resultTool));
}

/** The job's result, whole or a page of it; or an error reply that says why there is none. */
export async function resultResponse(
  job: Job,
  context: CallContext,
  resultTool: ResultTool,
  offset?: number,
): Promise<CallToolResult> {
  try {
    const result = await context.jobs.result(job);
    const json = stringifyJson(result);
    if (!offset && json.length <= context.maxResultChars)
      return formatResponse({ ...describe(job, context), result });
    const preview = previewOf(json, offset ?? 0, context.maxResultChars);
    const more =
      preview.next_offset && `Call ${resultTool} with offset: ${preview.next_offset} for the next part.`;
    const advice = `The result is ${preview.size} characters of JSON, and preview.text is a part of it. ${more || 'This is the last part.'}`;
    return formatResponse({ ...describe(job, context, advice), preview });
  } catch (error) {
    if (!(error instanceof CallError)) throw error;
    const reply = describe(job, context, isFinal(job.status) ? undefined : nextMove(job, resultTool));
    return formatResponse(
      { ...reply, error: reply.error ?? { code: error.code, message: error.message } },
      { isError: true },
    );
  }
}

export function errorResponse(error: CallError, reply: Reply = {}): CallToolResult {
  return formatResponse({ ...reply, error: { code: error.code, message: error.message } }, { isError: true });
}
