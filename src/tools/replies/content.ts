import { isCallToolResult, type CallToolResult } from '@modelcontextprotocol/server';
import { isObject, mapJson, parseJson, stringifyJson, type Json } from '../../common/json.js';
import type { Job } from '../../jobs/job.js';
import type { RenderContext } from './render.js';
import { fits } from './size.js';

/** Python's models write an absent field as null, which MCP does not allow. */
function withoutNulls(part: Json): Json {
  return isObject(part)
    ? Object.fromEntries(Object.entries(part).filter(([, value]) => value !== null))
    : part;
}

/** Undefined if the result is not a string, a content block or a list of blocks, or if its text is too long. */
function asContent(result: Json, context: RenderContext): CallToolResult | undefined {
  const content = typeof result === 'string' ? [{ type: 'text', text: result }] : [result].flat();
  // No `structuredContent`: a host that finds one may show it in place of the content.
  const response = parseJson(stringifyJson(mapJson({ content }, withoutNulls)), String);
  if (!isCallToolResult(response)) return undefined;
  const texts = response.content.map((block) => (block.type === 'resource' ? block.resource : block));
  const length = texts.reduce((sum, part) => sum + ('text' in part ? String(part.text).length : 0), 0);
  const shownAsText = response.content.filter(({ type }) => type !== 'image' && type !== 'audio');
  return length <= context.maxResultChars && fits(shownAsText, context.maxReplyBytes) ? response : undefined;
}

/** The answer for a completed job whose task returns MCP content. `reply` answers for any other job. */
export async function contentOrReply(
  job: Job,
  context: RenderContext,
  reply: (job: Job) => Promise<CallToolResult>,
): Promise<CallToolResult> {
  if (!job.asContent || job.status !== 'COMPLETED' || job.late) return reply(job);
  const result = await context.jobs.result(job).catch(() => undefined);
  if (result === undefined) return reply(job);
  const response = asContent(result, context);
  if (!response) return reply({ ...job, result });
  // A completed job has a message only if there is something to warn of, such as tasks that were not followed.
  if (job.message) response.content.push({ type: 'text', text: job.message });
  return response;
}
