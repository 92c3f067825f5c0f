import type { Reply } from '../support/index.js';
import type { Model } from './agent.js';

const HINT = /Call (\w+) with this token(?:, wait: (\d+(?:\.\d+)?))?(?: and poll: (\d+))?/;
const MAX_TURNS = 9;

export interface Step {
  name: string;
  args: Record<string, unknown>;
  /** Absent when the model was shown only that the call went wrong. */
  reply?: Reply;
}

/** The bridge's reply, from whatever words and JSON a framework has put around it. */
export function replyIn(shown: unknown): Reply | undefined {
  if (typeof shown === 'string') {
    try {
      return replyIn(JSON.parse(/\{.*\}/s.exec(shown)?.[0] ?? 'null'));
    } catch {
      return undefined;
    }
  }
  if (typeof shown !== 'object' || shown === null) return undefined;
  const reply = shown as Reply;
  if (reply.token ?? reply.jobs ?? reply.error?.code) return reply;
  return Object.values(shown).map(replyIn).find(Boolean);
}

/**
 * A scripted model. It repeats a call that failed without a reply from the bridge, makes the call that a reply's
 * hint names, and stops at a reply without a hint.
 * @param beforeHint Runs before a hint is followed, with the steps so far. It may give another call to make instead.
 */
export async function followHints(
  model: Model,
  name: string,
  args: Record<string, unknown>,
  beforeHint: (steps: Step[]) => Promise<Step | void> | void = () => {},
) {
  const steps: Step[] = [];
  for (let next: Step = { name, args }; steps.length < MAX_TURNS;) {
    if (!(next.name in model.tools)) throw new Error(`The model has no tool ${next.name}.`);
    const reply = replyIn(await model.call(next.name, next.args));
    steps.push({ ...next, reply });
    if (!reply) continue;
    const [, tool, wait, poll] = HINT.exec(reply.message ?? '') ?? [];
    if (!tool) return { steps, reply };
    const follow = {
      name: tool,
      args: { token: reply.token, ...(wait && { wait: Number(wait) }), ...(poll && { poll: Number(poll) }) },
    };
    next = (await beforeHint(steps)) ?? follow;
  }
  throw new Error(`The model got nowhere:\n${JSON.stringify(steps, null, 2)}`);
}

/** Each step as its tool, the wait that it asked for and what came of it. */
export const summarizeSteps = (steps: Step[]): string[] =>
  steps.map(({ name, args, reply }) => {
    const outcome = reply?.error?.code ?? reply?.status?.replace(/PENDING|RUNNING/, 'unfinished');
    return `${name}${typeof args.wait === 'number' ? ` ${args.wait}` : ''}: ${outcome ?? 'no reply'}`;
  });
