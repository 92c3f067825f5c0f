// Reads the record that a key-value backend stores for a task, and loads no more of it than is needed.
import { messageOf } from '../../common/errors.js';
import { isObject, type Json } from '../../common/json.js';
import type { TaskState } from '../../jobs/observation.js';
import { isPickle, readPickledState } from '../messages/pickle/index.js';
import { decodeMapping } from '../messages/serializers.js';
import { expand, expandHead, isCompressed } from './compressed.js';
import { HEAD_BYTES, maxBytesFor, mustInspect, type Clipped } from './size.js';
import { readState, unreadable, withoutValue } from './state/index.js';
import { expandsTooFar, stateFromHead, stateNameIn, UNKNOWN_SIZE, unloadedState } from './state/unloaded.js';

function decodeState(token: string, bytes: Buffer, limit: number): TaskState {
  let read: { meta: Json; why?: string };
  try {
    read = isPickle(bytes) ? readPickledState(bytes) : { meta: decodeMapping(bytes) };
  } catch {
    return unreadable(token, 'PENDING', 'it is not valid JSON, msgpack or pickle');
  }
  const { meta, why } = read;
  if (!isPickle(bytes) || !isObject(meta) || !('status' in meta)) return readState(token, meta);
  if (expandsTooFar(meta.result, why, limit)) return unloadedState(token, meta, UNKNOWN_SIZE, limit);
  return why ? withoutValue(token, meta, why) : readState(token, meta);
}

/** Never throws, whatever the bytes are. Undefined if the record is clipped, or expands to more than `maxBytes`. */
export function decodeRecord(
  token: string,
  { bytes, size }: Clipped,
  limit: number,
  maxBytes = maxBytesFor(limit),
): TaskState | undefined {
  if (bytes.length < size) return undefined;
  try {
    const expanded = expand(bytes, maxBytes);
    return expanded && decodeState(token, expanded, limit);
  } catch (error) {
    return unreadable(token, 'PENDING', messageOf(error).replace('its compression', 'result_compression'));
  }
}

/** The state that a long record's head gives, and whether the whole record is worth loading for a better one. */
export async function readHead(
  token: string,
  record: Clipped,
  limit: number,
): Promise<{ state: TaskState; load: 'now' | 'on demand' | 'never' }> {
  const bytes = await expandHead(record.bytes.subarray(0, HEAD_BYTES));
  const head = { bytes, size: isCompressed(record.bytes) ? Infinity : record.size };
  const state = stateFromHead(token, head, limit);
  if (record.size > maxBytesFor(limit)) return { state, load: 'never' };
  const name = stateNameIn(bytes);
  if (name !== undefined && name !== 'SUCCESS') return { state, load: 'never' };
  const now = name === undefined || state.resultSize === undefined || mustInspect(head, limit);
  return { state, load: now ? 'now' : 'on demand' };
}
