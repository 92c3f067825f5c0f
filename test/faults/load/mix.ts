import { setTimeout as sleep } from 'node:timers/promises';
import type { Tool } from '../harness/manifest.js';
import { BACKOFF_MS, type Agents, type TaskOptions } from './agents.js';
import { requestApproval } from './approvals.js';
import { giveUpAndRepeat } from './repeats.js';

const AGENTS = 24;

/** A generator of numbers from 0 to 1. */
export function seeded(seed: number): () => number {
  let state = Math.imul(seed, 0x9e3779b1) >>> 0;
  return () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
}

/** The random choices for one job. */
export interface RandomChoices {
  options: TaskOptions;
  /** From 0 to 1. A behaviour uses it to choose among its variants. */
  roll: number;
  /** The replica indexes for the first and the second call. */
  first: number;
  second: number;
}

type Behaviour = (agents: Agents, dice: RandomChoices) => Promise<unknown>;
/** Behaviours, each with its share of the jobs in percent. */
export type Mix = [number, Behaviour][];

/** Starts a job, and then ignores, awaits or cancels it. */
const plainJob =
  (tool: Tool): Behaviour =>
  async (agents, { options, roll, first, second }) => {
    const attempt = await agents.start(first, tool, options);
    if (attempt.start !== 'accepted') return sleep(BACKOFF_MS);
    if (roll > 0.95) return agents.cancel(second, attempt);
    return tool !== 'short_wait' && roll > 0.5 && agents.waitFor(second, attempt, 1);
  };

export const RELEASED_MIX: Mix = [
  [80, plainJob('work')],
  [20, plainJob('short_wait')],
];

export const FULL_MIX: Mix = [
  [35, plainJob('work')],
  [30, plainJob('short_wait')],
  [15, plainJob('callback')],
  [6, plainJob('status_callback')],
  [3, plainJob('chain')],
  [3, plainJob('chord')],
  [6, requestApproval],
  [2, giveUpAndRepeat],
];

/** Agents that work through both replicas, at up to `perSecond` jobs together, until they are stopped. */
export function startLoad(agents: Agents, mix: Mix, random: () => number, perSecond: number) {
  const behaviours = mix.flatMap(([share, behaviour]) => Array<Behaviour>(share).fill(behaviour));
  let [running, turn] = [true, 0];

  async function agent() {
    while (running) {
      turn = Math.max(turn + 1000 / perSecond, Date.now());
      if (turn > Date.now()) await sleep(turn - Date.now());
      const [which, kind, roll] = [random(), random(), random()];
      const [first, second] = [Math.round(random()), Math.round(random())];
      // A job that is to be cancelled is often slow, so that it is running when the cancel arrives.
      const options = { fail: kind < 0.05, seconds: kind > (roll > 0.95 ? 0.6 : 0.98) ? 0.2 : 0 };
      await behaviours[Math.floor(which * behaviours.length)]!(agents, { options, roll, first, second });
    }
  }

  const all = Promise.all(Array.from({ length: AGENTS }, agent));
  all.catch(() => (running = false));
  return { running: () => running, stop: () => ((running = false), all) };
}
