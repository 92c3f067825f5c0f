import { systemClock, type Clock } from './clock.js';
import { BackendError, RefusedError } from './errors.js';
import { log } from './log.js';

const WARN_WINDOW_MS = 600_000;
const MAX_WARNINGS_PER_WINDOW = 10;
const warned = { since: 0, kinds: new Set<string>() };

const SLICE_MS = 100;

export function sleep(ms: number, clock: Clock = systemClock): Promise<void> {
  return new Promise((resolve) => clock.setTimeout(resolve, ms));
}

/** Resolves to undefined if the promise takes longer than `ms`. The work itself is not stopped. */
export function withTimeout<T>(ms: number, promise: Promise<T>, clock = systemClock): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const clearTimer = clock.setTimeout(() => resolve(undefined), ms);
    void promise.then(resolve, reject).finally(clearTimer);
  });
}

/** Like `withTimeout`, but time in which the event loop is blocked, as while a driver loads, hardly counts. */
export async function withEventLoopTimeout<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  for (let left = ms; left > 0; left -= SLICE_MS) {
    const value = await withTimeout(Math.min(left, SLICE_MS), promise);
    if (value !== undefined) return value;
  }
  return undefined;
}

/** Throttles warnings by kind. Messages that differ only in ids and numbers are one kind. */
function shouldWarn(message: string): boolean {
  if (Date.now() - warned.since > WARN_WINDOW_MS) [warned.since, warned.kinds] = [Date.now(), new Set()];
  const kind = message.replace(/[\w-]*\d[\w-]*/g, '');
  if (warned.kinds.has(kind) || warned.kinds.size >= MAX_WARNINGS_PER_WINDOW) return false;
  warned.kinds.add(kind);
  return true;
}

/** For `catch` in background work. An outage is logged at debug level, since the connection has already reported it. */
export function logAndIgnore(error: unknown): undefined {
  if (error instanceof RefusedError && shouldWarn(error.message))
    log.warn(`Background work failed. ${error.message}`);
  else if (error instanceof BackendError) log.debug(error.message);
  else log.error({ err: error }, 'Background work failed.');
  return undefined;
}

/** Repeats `work` with a pause of `ms` between runs, until the returned function is called. */
export function repeatEvery(ms: number, work: () => Promise<unknown>, clock = systemClock): () => void {
  let stopped = false;
  let clearTimer = clock.setTimeout(run, ms, true);
  function run(): void {
    void work()
      .catch(logAndIgnore)
      .then(() => {
        if (!stopped) clearTimer = clock.setTimeout(run, ms, true);
      });
  }
  return () => {
    stopped = true;
    clearTimer();
  };
}
