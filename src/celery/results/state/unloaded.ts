// What can be said of a state whose value is too long to load.
import { tryOrUndefined } from '../../../common/errors.js';
import { isObject, parseJson, type Json, type JsonObject } from '../../../common/json.js';
import type { TaskState } from '../../../jobs/observation.js';
import { EXPANDS_TOO_FAR } from '../../messages/pickle/index.js';
import { isLongerThan, maxBytesFor, type Clipped } from '../size.js';
import { readState, unreadable } from './index.js';

const EXCEPTION_NOT_READ = "The exception is too large to read. It is in the worker's log.";
const STATE_NOT_READ = 'The task reports a state whose data is too large to read.';

/** What follows the key `status`, in each format. The groups are the name's length, and text that starts with it. */
const STATE_NAME = {
  json: /^": ?"([^"]*)"/,
  msgpack: /^([\xa0-\xbf])([^]*)/,
  pickle: /^(?:\x94|q[^])(?:\x8c([^])|X([^])[^]{3})([^]*)/,
};

/**
 * The state's name in the head of a record. Celery writes it before the result in every format. Undefined if the
 * record is in another order, where a `status` might be part of the result.
 */
export function stateNameIn(head: Buffer): string | undefined {
  const text = head.toString('latin1', 0, 512);
  const [key] = /status|result/.exec(text) ?? [];
  if (key !== 'status') return undefined;
  const rest = text.slice(text.indexOf(key) + key.length);
  const [, quoted] = STATE_NAME.json.exec(rest) ?? [];
  const [, fixstr, packed] = STATE_NAME.msgpack.exec(rest) ?? [];
  const [, short, long, pickled] = STATE_NAME.pickle.exec(rest) ?? [];
  return (
    quoted ??
    packed?.slice(0, fixstr!.charCodeAt(0) & 0x1f) ??
    pickled?.slice(0, (short ?? long)!.charCodeAt(0)) ??
    // Null, or a longer name than any of Celery's own.
    'PROGRESS'
  );
}

const parseOrUndefined = (text: string): Json | undefined => tryOrUndefined(() => parseJson(text));

/** A JSON record up to its result, if the head holds all of that: the long part is then a later field. */
function leadingFields(head: Buffer): JsonObject | undefined {
  const text = head.toString();
  for (const { index } of text.matchAll(/, ?"traceback":/g)) {
    const fields = parseOrUndefined(`${text.slice(0, index)}}`);
    if (isObject(fields) && 'result' in fields) return fields;
  }
  return undefined;
}

/** The class and the start of the message, if the head is JSON. */
function exceptionIn(head: Buffer): Json {
  const text = head.toString();
  const [, type] = /"exc_type": ?"(\w+)"/.exec(text) ?? [];
  const [, start] = /"exc_message": ?\[("(?:[^"\\]|\\u\w{4}|\\[^u])+)\\?\w{0,4}$/.exec(text) ?? [];
  const message = (start && parseOrUndefined(`${start}"`)) ?? EXCEPTION_NOT_READ;
  return type ? { exc_type: type, exc_message: [message] } : message;
}

function tooLarge(size: number, limit: number): TaskState['error'] {
  const fact = Number.isFinite(size) ? `The result is ${size} bytes` : 'The result is too large to read';
  return {
    code: 'too_large',
    message: `${fact}, and the limit is ${limit}. The task should store it and return a reference.`,
  };
}

export const UNKNOWN_SIZE: Clipped = { bytes: Buffer.alloc(0), size: Infinity };

/** A pickle can refer to one value many times. `why` is the reason that it gave no value. */
export function expandsTooFar(value: Json | undefined, why: string | undefined, limit: number): boolean {
  return why === EXPANDS_TOO_FAR || isLongerThan(value ?? null, maxBytesFor(limit));
}

/** A state whose fields are known, except for its result. */
export function unloadedState(token: string, meta: JsonObject, value: Clipped, limit: number): TaskState {
  const { bytes: head, size } = value;
  const state = readState(token, { ...meta, result: meta.status === 'FAILURE' ? exceptionIn(head) : null });
  const { status, endedAt } = state;
  if (status === 'COMPLETED')
    return {
      token,
      status,
      endedAt,
      ...(size > limit ? { error: tooLarge(size, limit) } : { resultSize: size }),
    };
  // PENDING and ABORTED with data were stored by the task itself.
  return status === 'RUNNING' || status === 'PENDING'
    ? { token, status: 'RUNNING', message: STATE_NOT_READ }
    : state;
}

/** A state from the head of its record. */
export function stateFromHead(token: string, record: Clipped, limit: number): TaskState {
  const status = stateNameIn(record.bytes);
  if (status === undefined)
    return unreadable(token, 'PENDING', 'it is too large, and does not begin with its state');
  const fields = leadingFields(record.bytes);
  return fields ? readState(token, fields) : unloadedState(token, { status }, record, limit);
}
