import type { Clock } from '../../src/common/clock.js';

export const EPOCH = Date.UTC(2030, 0, 1);

interface Timer {
  at: number;
  callback?: () => void;
}

/** A tick that a microtask asks for comes after all other microtasks. */
const afterMicrotasks = (resolve: () => void): void => queueMicrotask(() => process.nextTick(resolve));

/** `batched` uses the real `setImmediate`. Asking whether one is pending costs less than a turn of the event loop. */
async function drainEventLoop(): Promise<void> {
  await new Promise<void>(afterMicrotasks);
  while (process.getActiveResourcesInfo().includes('Immediate')) await new Promise(setImmediate);
}

/** Time stands still while code runs, and then jumps to the next timer. */
export class VirtualClock implements Clock {
  private time = EPOCH;
  /** The next timer is last. Timers that are due together fire in the order in which they were set. */
  private readonly timers: Timer[] = [];

  now(): number {
    return this.time;
  }

  setTimeout(callback: () => void, ms: number): () => void {
    const timer: Timer = { at: this.time + Math.max(1, Math.ceil(ms)), callback };
    this.timers.splice(this.timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer);
    return () => (timer.callback = undefined);
  }

  async advance(ms: number): Promise<void> {
    const end = this.time + ms;
    await drainEventLoop();
    while ((this.timers.at(-1)?.at ?? Infinity) <= end) {
      const { at, callback } = this.timers.pop()!;
      if (!callback) continue;
      this.time = at;
      callback();
      await drainEventLoop();
    }
    this.time = end;
  }
}
