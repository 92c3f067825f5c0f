import type { CallToolResult } from '@modelcontextprotocol/server';
import { getOrCreate } from '../../common/cache.js';
import { isObject, mapJson, parseJson, stringifyJson, type Json } from '../../common/json.js';
import { log } from '../../common/log.js';
import { joinSentences } from '../../common/text.js';
import { compileValidator, type Validator } from '../arguments/validator.js';
import type { GeneratedTool } from '../strategy.js';
import { pagingAdvice } from './render.js';
import { formatResponse, type Reply } from './reply.js';
import { pageToFit } from './size.js';

type Schema = Record<string, unknown>;

/**
 * The schema of a whole reply. Clients check every reply against it, also "still running" and errors, so it
 * requires nothing and holds the task's own schema under `result`.
 */
export function replySchema({ $id: _id, $schema: _dialect, ...resultSchema }: Schema): Schema {
  const result = mapJson(resultSchema as Json, (part) =>
    isObject(part) && typeof part.$ref === 'string' && /^#(\/|$)/.test(part.$ref)
      ? { ...part, $ref: `#/properties/result${part.$ref.slice(1)}` }
      : part,
  );
  const [text, object] = [{ type: 'string' }, { type: 'object' }];
  return {
    type: 'object',
    properties: {
      token: text,
      status: text,
      progress: { type: 'number' },
      message: text,
      result,
      preview: object,
      error: object,
    },
  };
}

const validators = new WeakMap<Schema, Validator>();

/** A client would throw away a whole reply whose result breaks the schema, so such a result goes as text. */
export function enforceOutputSchema(
  tool: GeneratedTool | undefined,
  response: CallToolResult,
  maxBytes?: number,
): CallToolResult {
  const schema = tool?.resultSchema;
  const structured = response.structuredContent;
  if (!schema || !isObject(structured) || structured.result === undefined) return response;
  const validate = getOrCreate(validators, schema, () => compileValidator(schema));
  const [error] = validate(structured.result as Json, false);
  const [block] = response.content;
  if (!error || block?.type !== 'text') return response;

  const reason = `The result does not fit the tool's output schema (result${error.instancePath} ${error.message}).`;
  log.warn({ tool: tool.name }, reason);
  const { result, ...reply } = parseJson(block.text) as Reply;
  const text = stringifyJson(result);
  return formatResponse(
    pageToFit(text, { offset: 0, chars: text.length, maxBytes }, (preview) => {
      const advice = preview.next_offset
        ? pagingAdvice(preview, tool.pagedBy)
        : 'Its whole JSON is in preview.text.';
      return { ...reply, message: joinSentences(reply.message, reason, advice), preview };
    }),
  );
}
