import type { Writable } from 'node:stream';

/** Has all writes to the stream share one system call, until `schedule` runs its callback. */
export function corkUntil(stream: Writable, schedule: (uncork: () => void) => unknown): void {
  if (stream.writableCorked) return;
  stream.cork();
  schedule(() => stream.uncork());
}
