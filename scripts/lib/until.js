import { setTimeout as delay } from 'node:timers/promises';

/**
 * Polls until `condition` gives a truthy value, and returns that value. An error from `condition` is not caught.
 * @template T
 * @param {() => T | Promise<T>} condition
 * @param {number} [timeoutMs]
 * @returns {Promise<Exclude<T, false | 0 | '' | null | undefined>>}
 */
export async function until(condition, timeoutMs = 20_000) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await condition();
    if (value) return /** @type {Exclude<T, false | 0 | '' | null | undefined>} */ (value);
    if (performance.now() > deadline) {
      throw new Error(`Timed out after ${timeoutMs} ms waiting for ${condition.toString()}`);
    }
    await delay(20);
  }
}
