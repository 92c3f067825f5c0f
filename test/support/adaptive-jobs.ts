import { expect } from '@jest/globals';
import { type Bridge, newGate, type Reply, until } from './index.js';

/** Runs jobs on adaptive tools, and holds every reply about one that has not ended to the rules for those. */
export function jobsOf(bridge: Bridge) {
  async function status(token: string, wait = 0): Promise<Reply> {
    const { reply } = await bridge.call('job_status', { token, wait });
    expect(reply.message ?? '').not.toMatch(/\blost\b/i);
    return reply;
  }
  const waitForReply = (token: string, wanted: (reply: Reply) => unknown) =>
    until(async () => {
      const reply = await status(token);
      return wanted(reply) ? reply : undefined;
    }, 40_000);
  const start = async (tool: string, args = {}) => (await bridge.call(tool, args)).reply.token!;

  return {
    status,
    waitForReply,
    start,
    waitForMessage: (token: string, text: string) =>
      waitForReply(token, ({ message }) => message?.includes(text)),
    ended: (token: string) => status(token, 40),
    cancel: async (token: string) => (await bridge.call('job_cancel', { token })).reply,
    running: async (tool = 'gate') => {
      const gate = newGate();
      const token = await start(tool, { name: gate.name });
      await gate.started();
      return { gate, token };
    },
  };
}

/** The seconds from now until the time at which a message says that the bridge gives up. */
export function secondsUntilLost({ message = '' }: Reply): number {
  return (Date.parse(/marked failed at about (\S+)\./.exec(message)![1]!) - Date.now()) / 1000;
}
