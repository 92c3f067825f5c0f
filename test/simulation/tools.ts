import type { StartLimits } from '../../src/jobs/limits.js';
import type { AsyncToolDef } from '../../src/jobs/tool.js';

/** `lostAfter` is short, so that the bridge gives up on healthy jobs too. */
const tool = (name: string, options: Partial<AsyncToolDef> = {}): AsyncToolDef => ({
  name,
  task: name,
  lostAfter: 6,
  ...options,
});

const workflow = { chain: [] };

export const TOOLS = [
  ...Array<AsyncToolDef>(7).fill(tool('plain')),
  tool('no_terminate', { terminate: false }),
  tool('abortable', { abortable: true }),
  tool('countdown', { countdown: 3 }),
  tool('untracked', { ignoreResult: true }),
  tool('deduplicated', { deduplicate: 10 }),
  tool('rate_limited', { rateLimit: '1/s' }),
  tool('approved', { approval: { expires: 8 }, lostAfter: 15 }),
  tool('approved_deduplicated', { approval: { expires: 8 }, deduplicate: 5 }),
  tool('workflow', { workflow }),
];

/** How many tasks each stage of a workflow has: a chain, a chain that ends in a group, and a chord. */
export const WORKFLOW_STAGES = [
  [1, 1],
  [1, 2],
  [1, 2, 1],
];

/** The callers, by name. */
export const LIMITS: Record<string, StartLimits> = { free: {}, capped: { maxUnfinishedJobs: 14 } };
