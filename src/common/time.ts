import { BackendError } from './errors.js';
import { log } from './log.js';

/** What the promise gives, or undefined if it takes longer than `ms`. The work itself goes on. */
export async function within<T>(ms: number, promise: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<undefined>((resolve) => (timer = setTimeout(() => resolve(undefined), ms)));
  try {
    return await Promise.race([promise, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Ends a failure in background work. An outage is routine there, and the connection has logged it. */
export function shrug(error: unknown): undefined {
  if (error instanceof BackendError) log.debug(error.message);
  else log.error({ err: error }, 'Background work failed.');
  return undefined;
}

/** Repeats `work` with a pause of `ms` between runs, until the returned function is called. */
export function every(ms: number, work: () => Promise<unknown>): () => void {
  let stopped = false;
  const timer = setTimeout(() => {
    void work()
      .catch(shrug)
      .then(() => stopped || timer.refresh());
  }, ms).unref();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
