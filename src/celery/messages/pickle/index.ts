// Reads pickles as data. The libraries on npm are unsafe here: they build objects, and do not bound shared
// references.
import type { Json, JsonObject } from '../../../common/json.js';
import { parse } from './parse.js';
import { maxSizeOf, render } from './render.js';
import { is, PickleError, type Value } from './value.js';

export { EXPANDS_TOO_FAR } from './render.js';
export { PickleError } from './value.js';

/** In msgpack, 0x80 is an empty mapping, so no byte follows it. */
export const isPickle = (bytes: Buffer): boolean => bytes[0] === 0x80 && bytes.length > 1;

/** Reads a pickle of protocol 2 to 5. An object that is not plain data is replaced by its class's name. */
export function readPickleLeniently(bytes: Buffer): Json {
  return render(parse(bytes), maxSizeOf(bytes), 'named');
}

const EXCEPTION_STATES: Json[] = ['FAILURE', 'RETRY', 'REVOKED'];
const FIELDS: Value[] = ['status', 'traceback', 'children', 'date_done', 'name'];
/** Any other callable is a function that rebuilds the exception, and its name would mislead. */
const CLASS = /^(.+)\.([A-Z]\w*)$/;

/** Celery pickles the exception object itself. This converts it to the form that other serializers store. */
function resultOf(value: Value, state: Json, maxSize: number): Json {
  try {
    return render(value, maxSize);
  } catch (error) {
    if (!EXCEPTION_STATES.includes(state) || !is(value, 'call')) throw error;
    const exception = value.name === 'billiard.einfo.rebuild_exc' ? value.args[0] : value;
    const [, module, type] = (is(exception, 'call') && CLASS.exec(exception.name)) || [];
    if (!is(exception, 'call') || !module || !type) throw error;
    const args = render({ kind: 'list', items: exception.args }, maxSize, 'named');
    return { exc_module: module, exc_type: type, exc_message: args };
  }
}

/** Reads the `result` column of a SQL backend. @throws PickleError for anything but plain data. */
export function readPickledResult(bytes: Buffer, state: Json): Json {
  return resultOf(parse(bytes), state, maxSizeOf(bytes));
}

/**
 * Reads a whole stored state. If the result is not plain data, the status and the traceback are still returned,
 * and `why` says what the result holds. @throws PickleError
 */
export function readPickledState(bytes: Buffer): { meta: JsonObject; why?: string } {
  const [root, maxSize] = [parse(bytes), maxSizeOf(bytes)];
  const items = is(root, 'dict') ? root.items : [];
  const meta: JsonObject = {};
  let result: Value = null;
  for (let at = 0; at < items.length; at += 2) {
    const [key, value] = [items[at]!, items[at + 1]!];
    if (key === 'result') result = value;
    else if (typeof key === 'string' && FIELDS.includes(key) && !(key in meta))
      meta[key] = render(value, maxSize, 'named');
  }
  try {
    return { meta: { ...meta, result: resultOf(result, meta.status ?? null, maxSize) } };
  } catch (error) {
    if (!(error instanceof PickleError)) throw error;
    return { meta, why: error.message };
  }
}
