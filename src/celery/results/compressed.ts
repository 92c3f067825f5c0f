import { brotliDecompressSync, createBrotliDecompress, createInflate, inflateSync } from 'node:zlib';

const COMPRESSED_PREFIX = Buffer.from('\0celery-compressed\0');
const METHODS = new Map([
  // Despite its name, this is zlib's format.
  ['application/x-gzip', { whole: inflateSync, stream: createInflate }],
  ['application/x-brotli', { whole: brotliDecompressSync, stream: createBrotliDecompress }],
]);

/**
 * Undefined if the bytes expand to more than `maxBytes`.
 *
 * @throws an error whose message completes "the value cannot be read: ".
 */
export function decompress(method: string, bytes: Buffer, maxBytes: number): Buffer | undefined {
  const unpack = METHODS.get(method)?.whole;
  if (!unpack) throw new Error('its compression must be gzip, zlib or brotli');
  try {
    return unpack(bytes, { maxOutputLength: Math.min(maxBytes, 2 ** 31) });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') return undefined;
    throw new Error('it is damaged');
  }
}

/** From Celery 5.7 `result_compression` compresses a stored value, behind a prefix and the method's name. */
function compressionOf(value: Buffer): { method: string; payload: Buffer } | undefined {
  if (!value.subarray(0, COMPRESSED_PREFIX.length).equals(COMPRESSED_PREFIX)) return undefined;
  const end = value.indexOf(0, COMPRESSED_PREFIX.length);
  return {
    method: value.toString('latin1', COMPRESSED_PREFIX.length, end),
    payload: value.subarray(end + 1),
  };
}

export const isCompressed = (value: Buffer): boolean => compressionOf(value) !== undefined;

/** `decompress` for a stored value, which need not be compressed. */
export function expand(value: Buffer, maxBytes: number): Buffer | undefined {
  const compressed = compressionOf(value);
  if (compressed) return decompress(compressed.method, compressed.payload, maxBytes);
  return value.length > maxBytes ? undefined : value;
}

/** The first bytes that a stored value expands to, from its own first bytes. Empty if they cannot be read. */
export function expandHead(head: Buffer): Promise<Buffer> {
  const compressed = compressionOf(head);
  if (!compressed) return Promise.resolve(head);
  const stream = METHODS.get(compressed.method)?.stream();
  return new Promise<Buffer>((resolve) => {
    const nothing = (): void => resolve(Buffer.alloc(0));
    if (!stream) return nothing();
    stream.once('data', resolve).on('error', nothing).on('close', nothing).end(compressed.payload);
  }).finally(() => stream?.destroy());
}
