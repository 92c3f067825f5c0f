import { beforeAll, describe, expect, test } from '@jest/globals';
import { newGate } from '../support/index.js';
import { type Agent, startAgent } from './agent.js';
import { type Framework, FRAMEWORKS } from './frameworks.js';
import { useWorker } from './jobs.js';
import { summarizeSteps, followHints } from './model.js';

const { manifest, expectRanOnce } = useWorker();

describe.each(Object.keys(FRAMEWORKS) as Framework[])('%s', (framework) => {
  describe.each(['stdio', 'HTTP'] as const)('over %s', (transport) => {
    let agent: Agent;
    beforeAll(async () => {
      agent = await startAgent(framework, transport, manifest());
    });

    test('a quick job', async () => {
      const { steps, reply } = await agent.run((model) => followHints(model, 'add', { x: 2, y: 3 }));
      expect([summarizeSteps(steps), reply.result]).toEqual([['add: COMPLETED'], 5]);
      await expectRanOnce(reply);
    });

    test('a failure', async () => {
      const { steps, reply } = await agent.run((model) => followHints(model, 'fail', { kind: 'value' }));
      expect(summarizeSteps(steps)).toEqual(['fail: task_failed']);
      expect(reply.error).toMatchObject({ type: 'ValueError', message: 'bad input' });
      await expectRanOnce(reply);
    });

    test('a job that outlasts its hold', async () => {
      const gate = newGate();
      const { steps, reply } = await agent.run((model) =>
        followHints(model, 'briefly_held', { name: gate.name }, () => gate.open()),
      );
      expect(summarizeSteps(steps)).toEqual(['briefly_held: unfinished', 'job_status 45: COMPLETED']);
      expect(reply.result).toBe('opened');
      await expectRanOnce(reply);
    });

    test('a cancel', async () => {
      const gate = newGate();
      const { reply } = await agent.run((model) =>
        followHints(model, 'briefly_held', { name: gate.name }, async (steps) => {
          await gate.started();
          return steps.length > 1
            ? undefined
            : { name: 'job_cancel', args: { token: steps[0]!.reply!.token } };
        }),
      );
      expect(reply).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
      gate.open();
      await expectRanOnce(reply);
      expect(gate.finished()).toBe(false);
    });

    // Over stdio the Vercel AI SDK tells the bridge nothing of an abort.
    const tool = framework === 'Vercel AI SDK' && transport === 'stdio' ? 'deduplicated' : 'slow';

    test('a person interrupts, and asks again: it is the same job, and no timeout', async () => {
      const gate = newGate();
      const interrupted = agent.run((model) => followHints(model, tool, { name: gate.name }));
      await gate.started();
      agent.interrupt();
      await expect(interrupted).rejects.toThrow(/The run ended: (Cancelled|Abort)Error/);
      gate.open();
      const { reply } = await agent.run((model) => followHints(model, tool, { name: gate.name }));
      expect(reply.result).toBe('opened');

      const next = newGate();
      const later = await agent.run((model) =>
        followHints(model, 'briefly_held', { name: next.name }, () => next.open()),
      );
      expect(summarizeSteps(later.steps)).toEqual(['briefly_held: unfinished', 'job_status 45: COMPLETED']);
      await expectRanOnce(reply, later.reply);
    });
  });
});
