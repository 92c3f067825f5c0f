import { expect } from '@jest/globals';
import { type Bridge, newGate, type Reply, until } from './index.js';

/** Starts, polls and cancels jobs through adaptive tools. Fails if any status message calls a job "lost". */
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
    /** Long-polls for the final status. */
    ended: (token: string) => status(token, 40),
    cancel: async (token: string) => (await bridge.call('job_cancel', { token })).reply,
    /** Starts a `gate` job, and resolves once a worker runs it. */
    running: async (tool = 'gate') => {
      const gate = newGate();
      const token = await start(tool, { name: gate.name });
      await gate.started();
      return { gate, token };
    },
  };
}

/** Seconds until a missing job will be marked failed, according to the reply's message. */
export function secondsUntilLost({ message = '' }: Reply): number {
  return (Date.parse(/marked failed at about (\S+)\./.exec(message)![1]!) - Date.now()) / 1000;
}
