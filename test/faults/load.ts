import { setTimeout as sleep } from 'node:timers/promises';
import type { Reply } from '../support/index.js';
import type { Fleet } from './fleet.js';

const AGENTS = 16;
const BACK_OFF_MS = 100;

/** A generator of numbers from 0 to 1. */
export function seeded(seed: number): () => number {
  let state = seed >>> 0;
  return () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
}

/** One call to start a job, and all that was said about it. */
export interface Attempt {
  n: number;
  fail: boolean;
  /** `unsure` came with an error and a token. `unanswered` met a dead bridge. */
  start: 'accepted' | 'unsure' | 'refused' | 'unanswered';
  token?: string;
  cancelled?: boolean;
  replies: Reply[];
}

/** Agents that start, await and cancel jobs through both replicas, until they are stopped. */
export function startLoad(fleet: Fleet, random: () => number) {
  const attempts: Attempt[] = [];
  const state = { accepted: 0, running: true };

  async function oneJob() {
    const [kind, fate, first, second] = [random(), random(), Math.round(random()), Math.round(random())];
    const attempt: Attempt = { n: attempts.length, fail: kind < 0.1, start: 'unanswered', replies: [] };
    attempts.push(attempt);
    const reply = await fleet.call(first, 'work', {
      n: attempt.n,
      fail: attempt.fail,
      seconds: kind > 0.9 ? 0.3 : 0,
    });
    if (reply) attempt.start = !reply.error ? 'accepted' : reply.token ? 'unsure' : 'refused';
    if (reply) attempt.replies.push(reply);
    const token = (attempt.token = reply?.token);
    if (attempt.start !== 'accepted') return sleep(BACK_OFF_MS);
    state.accepted++;

    if (fate < 0.3) return;
    attempt.cancelled = fate > 0.9;
    const next = await (attempt.cancelled
      ? fleet.call(second, 'job_cancel', { token })
      : fleet.call(second, 'job_status', { token, wait: 1 }));
    if (next) attempt.replies.push(next);
  }

  const agents = Promise.all(
    Array.from({ length: AGENTS }, async () => {
      while (state.running) await oneJob();
    }),
  );
  agents.catch(() => (state.running = false));
  return {
    state,
    async stop() {
      state.running = false;
      await agents;
      return attempts;
    },
  };
}
