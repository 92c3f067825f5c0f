import { describe, expect, test } from '@jest/globals';
import { newGate } from '../support/index.js';
import { type Agent, startAgent } from './agent.js';
import { useWorker } from './jobs.js';
import { summarizeSteps, followHints } from './model.js';

const { manifest, expectRanOnce } = useWorker();

/** Runs a job that goes on until one `job_status` has timed out, and checks that it ran once. */
async function outlast(agent: Agent): Promise<string[]> {
  const gate = newGate();
  const { steps, reply } = await agent.run((model) =>
    followHints(model, 'slow', { name: gate.name }, (soFar) => {
      if (soFar.at(-1)!.name === 'job_status') gate.open();
    }),
  );
  expect(reply.result).toBe('opened');
  await expectRanOnce(reply);
  return summarizeSteps(steps);
}

const heldFor = (seconds: number) => [
  'slow: unfinished',
  `job_status ${seconds}: unfinished`,
  `job_status ${seconds}: COMPLETED`,
];

describe.each(['stdio', 'HTTP'] as const)('a job that outlasts the timeout, over %s', (transport) => {
  test('OpenAI Agents at its defaults: the model repeats the call, and no later one times out', async () => {
    const agent = await startAgent('OpenAI Agents', transport, manifest());
    expect(await outlast(agent)).toEqual(['slow: no reply', ...heldFor(4)]);
  });

  test('OpenAI Agents with max_retry_attempts=2: the model sees no error', async () => {
    const options = { max_retry_attempts: 2 };
    const agent = await startAgent('OpenAI Agents', transport, manifest(), { options });
    expect(await outlast(agent)).toEqual(heldFor(4));
  });

  test('OpenAI Agents with max_wait: not even the first call times out', async () => {
    const agent = await startAgent('OpenAI Agents', transport, manifest({ max_wait: 2 }));
    expect(await outlast(agent)).toEqual(heldFor(2));
  });

  test.each([
    ['Pydantic AI', { read_timeout: 5 }],
    ['google-genai', { read_timeout_seconds: 5 }],
    ['FastMCP', { timeout: 5 }],
  ] as const)('%s with %j', async (framework, options) => {
    const agent = await startAgent(framework, transport, manifest(), { options });
    expect(await outlast(agent)).toEqual(['slow: no reply', ...heldFor(4)]);
  });
});
