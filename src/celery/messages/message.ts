import { hostname } from 'node:os';
import { CallError } from '../../common/errors.js';
import { isObject, type Json, type JsonObject } from '../../common/json.js';
import { head } from '../../common/text.js';
import type { TaskCall } from '../../jobs/backend.js';
import type { AsyncToolDef } from '../../jobs/tool.js';
import { jobTokenOf } from '../../jobs/workflow.js';
import type { CelerySettings } from '../settings.js';
import { withPythonTypes } from './python-types.js';
import { taskSerializer, type Encoded } from './serializers.js';

/** A message as kombu sees it, before a broker wraps it. */
export interface Message extends Encoded {
  headers: JsonObject;
  correlationId?: string;
  replyTo?: string;
  priority?: number;
}

export const ORIGIN = `mcp-celery-${process.pid}@${hostname()}`;
const REPR_CHARS = 1024;
const NO_CANVAS = { callbacks: null, errbacks: null, chain: null, chord: null };

/** From Celery 5.6.3 `false` overrides the task's own setting, which ensures that the job's outcome is stored. */
export function ignoreResultOf(
  { ignoreResult, callback }: AsyncToolDef,
  settings: CelerySettings,
): boolean | null {
  return settings.result_backend ? (ignoreResult ?? (callback ? null : false)) : null;
}

/**
 * A task message in Celery's protocol 2. A missing or malformed field crashes a worker, so no field comes from a
 * caller.
 */
export function taskMessage(
  call: TaskCall,
  settings: CelerySettings,
  now: number,
  embed?: JsonObject,
): Message {
  const { token, tool, args, kwargs, trace } = call;
  const after = (seconds: number | undefined): string | null =>
    seconds ? new Date(now + seconds * 1000).toISOString().replace('Z', '000+00:00') : null;
  const headers = {
    ...call.headers,
    lang: 'py',
    task: tool.task,
    id: token,
    shadow: null,
    eta: after(tool.countdown),
    // Only Celery's header is set. With AMQP's own expiration, the broker would drop the job and no result would
    // say so.
    expires: after(tool.expires),
    group: null,
    group_index: null,
    retries: 0,
    timelimit: [tool.timeLimit ?? null, tool.softTimeLimit ?? null],
    root_id: jobTokenOf(token),
    parent_id: null,
    argsrepr: clip(`(${args.map(repr).join(', ')}${args.length === 1 ? ',' : ''})`),
    kwargsrepr: clip(repr(kwargs)),
    origin: ORIGIN,
    ignore_result: ignoreResultOf(tool, settings),
    replaced_task_nesting: 0,
    stamped_headers: null,
    stamps: {},
    ...trace,
  };
  return {
    headers,
    correlationId: token,
    ...taskSerializer(settings).encode([
      ...withPythonTypes(call),
      embed ? { ...NO_CANVAS, ...embed } : NO_CANVAS,
    ]),
  };
}

/** The text that a worker's log and Flower show for a value. */
function repr(value: Json): string {
  if (value === null) return 'None';
  if (typeof value === 'boolean') return value ? 'True' : 'False';
  if (typeof value === 'string') {
    const escaped = JSON.stringify(head(value, REPR_CHARS)).slice(1, -1);
    return `'${escaped.replaceAll('\\"', '"').replaceAll("'", "\\'")}'`;
  }
  if (Array.isArray(value)) return `[${value.slice(0, REPR_CHARS).map(repr).join(', ')}]`;
  if (!isObject(value)) return String(value);
  const pairs = Object.entries(value).map(([key, item]) => `${repr(key)}: ${repr(item)}`);
  return `{${pairs.join(', ')}}`;
}

function clip(text: string): string {
  return text.length > REPR_CHARS ? `${head(text, REPR_CHARS)}...` : text;
}

/** kombu's wrapper for a typed value. A worker builds an object from it, or silently drops the task if it cannot. */
export function isEnvelope(value: Json | undefined): value is { __type__: Json; __value__: Json } {
  return (
    isObject(value) &&
    Object.hasOwn(value, '__type__') &&
    Object.hasOwn(value, '__value__') &&
    Object.keys(value).length === 2
  );
}

/** The path to the first part of `value` that `matches`, depth first. `key` is given for an object's members. */
export function findPath(value: Json, matches: (part: Json, key?: string) => boolean): string[] | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  for (const [key, item] of Object.entries(value)) {
    const path = matches(item, Array.isArray(value) ? undefined : key) ? [] : findPath(item, matches);
    if (path) return [key, ...path];
  }
  return undefined;
}

/** The path to the first envelope in a value, if it holds one. */
export function findEnvelope(value: Json): string[] | undefined {
  return isEnvelope(value) ? [] : findPath(value, isEnvelope);
}

export const ENVELOPE_REFUSAL =
  'is an object with just the keys "__type__" and "__value__", which a worker would turn into a Python ' +
  'object. Send the plain value instead.';

export function refuseEnvelopes({ tool, args, kwargs }: TaskCall): void {
  const positional = Object.fromEntries(
    args.map((value, index) => [tool.positional?.[index] ?? index, value]),
  );
  const path = findEnvelope(kwargs) ?? findEnvelope({ ...positional, '': null });
  if (path)
    throw new CallError('invalid_arguments', `${path.join('.') || 'The argument list'} ${ENVELOPE_REFUSAL}`);
}
