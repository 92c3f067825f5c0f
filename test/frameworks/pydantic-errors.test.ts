import { beforeAll, describe, expect, test } from '@jest/globals';
import { newGate } from '../support/index.js';
import { type Agent, type Model, startAgent } from './agent.js';
import { useWorker } from './jobs.js';
import { summarizeSteps, followHints } from './model.js';

const { manifest, expectRanOnce } = useWorker();

describe.each([
  { exposure: 'adaptive', suffix: '', follow: 'job' },
  { exposure: 'polling', suffix: '_start', follow: 'slow' },
])('no hint of the $exposure exposure leads into a second error', ({ exposure, suffix, follow }) => {
  let agent: Agent;
  beforeAll(async () => {
    agent = await startAgent('Pydantic AI', 'stdio', manifest({ exposure, max_wait: 1 }));
  });

  test('a quick job and a failure', async () => {
    const sum = await agent.run((model) => followHints(model, `add${suffix}`, { x: 2, y: 3 }));
    const failure = await agent.run((model) => followHints(model, `fail${suffix}`, { kind: 'value' }));
    expect([sum.reply.result, failure.reply.error?.type]).toEqual([5, 'ValueError']);
    await expectRanOnce(sum.reply, failure.reply);
  });

  test('a model that asks for the result too soon is sent to the status, wait after wait', async () => {
    const gate = newGate();
    const { steps, reply } = await agent.run((model) =>
      followHints(model, `slow${suffix}`, { name: gate.name }, async (soFar) => {
        if (soFar.length === 4) gate.open();
        return soFar.length > 1
          ? undefined
          : { name: `${follow}_result`, args: { token: soFar[0]!.reply!.token } };
      }),
    );
    expect(summarizeSteps(steps).slice(0, 4)).toEqual([
      `slow${suffix}: unfinished`,
      `${follow}_result: not_ready`,
      `${follow}_status 1: unfinished`,
      `${follow}_status 1: unfinished`,
    ]);
    expect(reply.result).toBe('opened');
    await expectRanOnce(reply);
  });

  test('a cancel', async () => {
    const gate = newGate();
    const { reply } = await agent.run((model) =>
      followHints(model, `slow${suffix}`, { name: gate.name }, async (soFar) => {
        await gate.started();
        return soFar.length > 1
          ? undefined
          : { name: `${follow}_cancel`, args: { token: soFar[0]!.reply!.token } };
      }),
    );
    expect(reply).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    await expectRanOnce(reply);
  });
});

describe('two jobs of one tool that fail in a row', () => {
  const failTwice = async (model: Model) => [
    (await followHints(model, 'fail', { kind: 'value' })).reply,
    (await followHints(model, 'fail', { kind: 'no_args' })).reply,
  ];

  test('end the run by default', async () => {
    const agent = await startAgent('Pydantic AI', 'stdio', manifest());
    await expect(agent.run(failTwice)).rejects.toThrow(/ToolRetriesExceeded/);
  });

  test('both reach the model with tool_error_behavior="failed"', async () => {
    const options = { tool_error_behavior: 'failed' };
    const replies = await (await startAgent('Pydantic AI', 'stdio', manifest(), { options })).run(failTwice);
    expect(replies.map(({ error }) => error?.type)).toEqual(['ValueError', 'RuntimeError']);
    await expectRanOnce(...replies);
  });
});
