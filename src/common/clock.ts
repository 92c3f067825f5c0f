/** Time and timers for the job model, so that a simulation can run days in seconds. */
export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** Returns a function that clears the timer. A `background` timer does not keep the process alive. */
  setTimeout(callback: () => void, ms: number, background?: boolean): () => void;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  setTimeout(callback, ms, background) {
    const timer = setTimeout(callback, ms);
    if (background) timer.unref();
    return () => clearTimeout(timer);
  },
};
