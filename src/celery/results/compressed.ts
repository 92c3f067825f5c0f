import { brotliDecompressSync, inflateSync } from 'node:zlib';
import { messageOf } from '../../common/errors.js';
import type { TaskState } from '../../jobs/observation.js';
import { decodeState, unreadable } from './state/index.js';

const COMPRESSED_PREFIX = Buffer.from('\0celery-compressed\0');
const MAX_BYTES = 256 * 2 ** 20;
const METHODS = new Map([
  // Despite its name, this is zlib's format.
  ['application/x-gzip', inflateSync],
  ['application/x-brotli', brotliDecompressSync],
]);

/** @throws an error whose message completes "the value cannot be read: ". */
export function decompress(method: string, bytes: Buffer): Buffer {
  const unpack = METHODS.get(method);
  if (!unpack) throw new Error('its compression must be gzip, zlib or brotli');
  try {
    return unpack(bytes, { maxOutputLength: MAX_BYTES });
  } catch {
    throw new Error('it is damaged, or too large once decompressed');
  }
}

/** Reads a stored state. From Celery 5.7 `result_compression` compresses it, behind a prefix and the method's name. */
export function decodeStored(token: string, bytes: Buffer): TaskState {
  if (!bytes.subarray(0, COMPRESSED_PREFIX.length).equals(COMPRESSED_PREFIX))
    return decodeState(token, bytes);
  const end = bytes.indexOf(0, COMPRESSED_PREFIX.length);
  const method = bytes.toString('latin1', COMPRESSED_PREFIX.length, end);
  try {
    return decodeState(token, decompress(method, bytes.subarray(end + 1)));
  } catch (error) {
    return unreadable(token, 'PENDING', messageOf(error).replace('its compression', 'result_compression'));
  }
}
