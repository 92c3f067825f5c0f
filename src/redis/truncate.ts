import type { Redis } from 'ioredis';

const BULK_STRING = 0x24;
const NEWLINE = 0x0a;
const CRLF_BYTES = 2;

/**
 * Rewrites a stream of RESP2 replies so that no string is longer than `maxBytes`. The rest of a longer string is
 * discarded as it arrives.
 */
export function truncatingFilter(maxBytes: number, emit: (bytes: Buffer) => void): (chunk: Buffer) => void {
  let partialLine: Buffer | undefined;
  let [toPass, toDiscard] = [0, 0];
  return (received) => {
    const chunk = partialLine ? Buffer.concat([partialLine, received]) : received;
    partialLine = undefined;
    let [at, emitted] = [0, 0];
    const flush = (skip: number): void => {
      if (at > emitted) emit(chunk.subarray(emitted, at));
      at += skip;
      emitted = at;
    };
    while (at < chunk.length) {
      if (toPass > 0) {
        const count = Math.min(toPass, chunk.length - at);
        [at, toPass] = [at + count, toPass - count];
      } else if (toDiscard > 0) {
        const count = Math.min(toDiscard, chunk.length - at);
        toDiscard -= count;
        flush(count);
      } else {
        const end = chunk.indexOf(NEWLINE, at) + 1;
        if (end === 0) {
          partialLine = chunk.subarray(at);
          break;
        }
        // The CRLF after a string is passed as a line of its own.
        const length =
          chunk[at] === BULK_STRING ? Number(chunk.toString('latin1', at + 1, end - CRLF_BYTES)) : 0;
        [toPass, toDiscard] = [Math.min(length, maxBytes), length - maxBytes];
        if (toDiscard > 0) {
          flush(end - at);
          emit(Buffer.from(`$${maxBytes}\r\n`));
        } else at = end;
      }
    }
    flush(0);
  };
}

/**
 * Has a client receive at most `maxBytes` of any string. Pub/sub offers no way to learn a message's size first, and
 * ioredis has no such option, so the filter goes between the socket and its decoder. No reply may be in flight.
 */
export function truncateReplies({ stream }: Redis, maxBytes: number): void {
  const [decode] = stream.listeners('data') as ((bytes: Buffer) => void)[];
  stream.prependListener('data', truncatingFilter(maxBytes, decode!)).removeListener('data', decode!);
}
