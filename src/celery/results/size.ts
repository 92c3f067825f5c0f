// The sizes that decide how much of a stored value is loaded. `limit` is always `limits.max_result_size`.
import { jsonLength, type Json } from '../../common/json.js';
import { DEFAULT_MAX_RESULT_SIZE, type BackendHost } from '../../jobs/backend.js';
import type { TaskState } from '../../jobs/observation.js';

/** A value up to this size is always loaded. Of a longer one, only a return value within the limit ever is. */
export const SMALL_BYTES = 2 * 2 ** 20;
/** How much of a longer value is read instead. */
export const HEAD_BYTES = 16_384;
/** What one job's value may take in a read of many jobs. */
export const BATCHED_BYTES = 65_536;

export const limitOf = (host?: BackendHost): number => host?.maxResultSize ?? DEFAULT_MAX_RESULT_SIZE;

/** The longest value that is loaded. Above the limit, since a record holds more than its result. */
export const maxBytesFor = (limit: number): number => limit + SMALL_BYTES;

/** A value, or its head if `bytes` is shorter than `size`. A size that is not known is Infinity. */
export interface Clipped {
  bytes: Buffer;
  size: number;
}

/** An `AsyncResult`, or its id, has a UUID at its start. */
const PLAIN_JSON = /^[{["](?![^]{0,64}[\da-f]{8}(-[\da-f]{4}){3})/;

/**
 * Whether a long return value must be loaded to report its job. JSON within the limit need not be: it cannot expand,
 * so it is loaded only when it is asked for. `size` is at most `maxBytesFor(limit)`.
 */
export function mustInspect({ bytes, size }: Clipped, limit: number): boolean {
  return size > limit || !PLAIN_JSON.test(bytes.toString('latin1', 0, 128));
}

/** For a read of many jobs, which must not hold all their long results at once. */
export function withoutLongResult(state: TaskState): TaskState {
  const resultSize = state.result === undefined ? 0 : jsonLength(state.result);
  return resultSize > BATCHED_BYTES ? { ...state, result: undefined, resultSize } : state;
}

/** Whether a value's JSON is certainly longer than `chars`. Shared parts count each time, and are not copied. */
export function isLongerThan(value: Json, chars: number): boolean {
  let left = chars;
  const exceeds = (part: Json): boolean => {
    left -= typeof part === 'string' ? part.length + 2 : 1;
    if (left < 0 || typeof part !== 'object' || part === null) return left < 0;
    return Array.isArray(part) ? part.some(exceeds) : Object.entries(part).flat().some(exceeds);
  };
  return exceeds(value);
}
