import type { CallToolResult } from '@modelcontextprotocol/server';
import { CallError, RateLimited } from '../../common/errors.js';
import { stringifyJson, type Json } from '../../common/json.js';
import { joinSentences, truncate } from '../../common/text.js';
import { cancellationOf } from '../../jobs/state/cancel.js';
import type { Job } from '../../jobs/job.js';
import { isFinal, errorSummary, type TaskError } from '../../jobs/status.js';
import type { CallContext, NextTools, JobSummary } from '../strategy.js';
import { previewOf } from './preview.js';
import { formatResponse, type Reply } from './reply.js';
import { approvalOf, lateOutcomeMessage, statusMessage } from './messages.js';

/** The default of `max_wait`. Most hosts give up after a minute. */
export const DEFAULT_MAX_WAIT = 45;
const HEADLINE_DATA_CHARS = 300;

export type RenderContext = Pick<CallContext, 'jobs' | 'maxResultChars' | 'tracebacks' | 'call'> & {
  maxWait?: number;
};

export function maxWaitOf({
  call,
  maxWait = DEFAULT_MAX_WAIT,
}: Pick<RenderContext, 'call' | 'maxWait'>): number {
  return call?.maxWait ?? maxWait;
}

export function resultUri(job: Job): string {
  return `mcp://results/${job.tool}/${job.token}`;
}

/** A job as a reply, without its result. `advice` ends the message. */
export function jobReply(job: Job, view: Pick<RenderContext, 'tracebacks'>, advice?: string): Reply {
  const { token, status, progress, metadata, error, tracked, late } = job;
  const shown = (it: TaskError | undefined): TaskError | undefined =>
    it && { ...it, traceback: view.tracebacks ? it.traceback : undefined };
  return {
    token,
    status,
    progress,
    metadata,
    message: joinSentences(lateOutcomeMessage(job), statusMessage(job), advice),
    error: shown(error),
    tracked,
    approval: approvalOf(job),
    cancellation: cancellationOf(job),
    late: late && { status: late.status, error: shown(late.error) },
  };
}

/** A result goes with the status that it belongs to. */
function withResult(reply: Reply, result: Json): Reply {
  return reply.late?.status === 'COMPLETED'
    ? { ...reply, late: { ...reply.late, result } }
    : { ...reply, result };
}

/** A job in one line, for places that have no room for a reply. */
export function statusLine(job: JobSummary): string {
  const { status, progress, metadata, error } = job;
  const percent = progress === undefined ? '' : ` ${Math.round(progress * 1000) / 10}%`;
  const line = joinSentences(
    lateOutcomeMessage(job),
    error && errorSummary(error),
    statusMessage(job),
    metadata !== undefined && truncate(stringifyJson(metadata), HEADLINE_DATA_CHARS),
  );
  return `${status}${percent}${line ? `: ${line}` : ''}`;
}

function howToWait(job: Job, view: RenderContext, next: NextTools | undefined): string | undefined {
  if (job.error || job.tracked === false || isFinal(job.status)) return undefined;
  if (!next) return `The job goes on. Do not start it again: read the resource ${resultUri(job)} later.`;
  return `Call ${next.status} with this token and wait: ${maxWaitOf(view)}.`;
}

/** Where a job stands. A result that fits comes along, which saves the model a call. */
export async function statusReply(job: Job, view: RenderContext, next: NextTools): Promise<Reply> {
  const outcome = job.late?.status === 'COMPLETED' ? job.late : job;
  if (outcome.status !== 'COMPLETED' || outcome.error || job.resultless)
    return jobReply(job, view, howToWait(job, view, next));
  const result =
    outcome.result === undefined ? await view.jobs.result(job).catch(() => undefined) : outcome.result;
  if (result !== undefined && stringifyJson(result).length <= view.maxResultChars)
    return withResult(jobReply(job, view), result);
  return jobReply(job, view, `Call ${next.result} with this token for the result.`);
}

/** The job's result, whole or a page of it; or a reply whose `error` says why there is none. */
export async function resultReply(
  job: Job,
  view: RenderContext,
  next: NextTools | undefined,
  offset = 0,
): Promise<Reply> {
  if (job.resultless) return jobReply(job, view);
  try {
    const result = await view.jobs.result(job);
    const json = stringifyJson(result);
    if (!offset && json.length <= view.maxResultChars) return withResult(jobReply(job, view), result);
    const preview = previewOf(json, offset, view.maxResultChars);
    const advice = joinSentences(
      `The result is ${preview.size} characters of JSON, and preview.text is a part of it.`,
      next &&
        (preview.next_offset
          ? `Call ${next.result} with offset: ${preview.next_offset} for more.`
          : 'This is the last part.'),
      `The resource ${resultUri(job)} holds it whole.`,
    );
    return { ...jobReply(job, view, advice), preview };
  } catch (error) {
    // An outage says nothing about the job, so it must not become a task's outcome.
    if (!(error instanceof CallError) || error.code === 'unavailable') throw error;
    const reply = jobReply(job, view, howToWait(job, view, next));
    return { ...reply, error: reply.error ?? { code: error.code, message: error.message } };
  }
}

/** What a call that started a job answers: its outcome if it has one, and otherwise how to get it. */
export function outcomeReply(job: Job, view: RenderContext, next: NextTools | undefined): Promise<Reply> {
  if (isFinal(job.status) || job.error) return resultReply(job, view, next);
  return Promise.resolve(jobReply(job, view, howToWait(job, view, next)));
}

/** For calls that ask for a result: any `error` means that they did not get one. */
export function resultResponse(reply: Reply): CallToolResult {
  return formatResponse(reply, { isError: reply.error !== undefined });
}

export function errorReply(error: CallError, reply: Reply = {}): Reply {
  const { code, message } = error;
  return {
    ...reply,
    error: { code, message, retry_after: error instanceof RateLimited ? error.retryAfter : undefined },
  };
}
