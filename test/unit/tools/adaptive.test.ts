import { afterEach, expect, jest, test } from '@jest/globals';
import { AdaptiveExposureStrategy, AsyncToolServer } from '../../../src/index.js';
import { connect, MemoryBackend } from '../../support/memory-backend.js';

function build(tasks: number) {
  const backend = new MemoryBackend();
  const server = new AsyncToolServer({ backend, stateUrl: 'memory://' });
  for (let n = 0; n < tasks; n++)
    server.registerAsyncTool({ task: `task${n}`, strategy: new AdaptiveExposureStrategy() });
  return { backend, server };
}

afterEach(() => void jest.useRealTimers());

test('25 tasks cost 29 tools', async () => {
  const { client } = await connect(build(25).server);
  expect((await client.listTools()).tools).toHaveLength(29);
  expect(client.getInstructions()?.match(/job_list/g)).toHaveLength(1);
});

test('what a model is shown of 25 small tools stays under 2,200 tokens', async () => {
  const server = build(0).server;
  const inputSchema = {
    type: 'object',
    properties: { x: { type: 'integer' }, y: { type: 'integer', default: 10 } },
  };
  const strategy = new AdaptiveExposureStrategy();
  for (let n = 0; n < 25; n++)
    server.registerAsyncTool({ task: `task${n}`, description: 'Add two numbers.', inputSchema, strategy });
  const { tools } = await (await connect(server)).client.listTools();
  const shown = tools.map(({ name, description, inputSchema }) => ({ name, description, inputSchema }));
  // OpenAI's tokenizer takes 3.96 characters of this listing for a token.
  expect(JSON.stringify(shown).length / 3.96).toBeLessThan(2200);
});

test('a task may not take the name of a shared tool', () => {
  const strategy = new AdaptiveExposureStrategy();
  expect(() => build(1).server.registerAsyncTool({ task: 'job_list', strategy })).toThrow(/collides/);
  expect(() => build(1).server.registerAsyncTool({ task: 'job' })).toThrow(/job_status collides/);
});

test("a 3-minute job is five calls, each within the client's one-minute timeout", async () => {
  jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
  const { backend, server } = build(1);
  const { call } = await connect(server);
  setTimeout(() => backend.set(backend.calls[0]!.token, { status: 'COMPLETED', result: 'done' }), 180_000);

  const agent = (async () => {
    const replies = [await call('task0')];
    // A model that asks for more than the limit is cut short, and only has to call again.
    while (!replies.at(-1)!.result)
      replies.push(await call('job_status', { token: replies[0]!.token, wait: 600 }));
    return replies;
  })();
  await jest.advanceTimersByTimeAsync(200_000);
  expect((await agent).map(({ status }) => status)).toEqual([
    'PENDING',
    'PENDING',
    'PENDING',
    'PENDING',
    'COMPLETED',
  ]);
});

test('a state that cannot be read ends a wait for several jobs, as it does for one', async () => {
  const { backend, server } = build(0);
  const { call } = await connect(
    server.registerAsyncTool({ task: 'job', wait: 0, strategy: new AdaptiveExposureStrategy() }),
  );
  const [{ token }, other] = [await call('job'), await call('job')];
  const error = { code: 'unreadable_result', message: 'It is damaged.' } as const;
  backend.set(token, { status: 'PENDING', error });
  // A wait that went on would outlast the test.
  for (const more of [{ tokens: [token] }, { tokens: [token, other.token], until: 'any' }])
    expect((await call('job_status', { ...more, wait: 45 })).jobs[0]).toMatchObject({ error });
}, 20_000);

test('a long result that is no MCP content is read once', async () => {
  const { backend, server } = build(0);
  const strategy = new AdaptiveExposureStrategy();
  const { call } = await connect(
    server.registerAsyncTool({ task: 'job', wait: 0, resultFormat: 'content', strategy }),
  );
  const { token } = await call('job');
  backend.set(token, { status: 'COMPLETED', result: { rows: 'x'.repeat(100_000) } });
  const reads = jest.spyOn(backend, 'result');
  expect((await call('job_result', { token })).preview.size).toBe(100_011);
  expect(reads).toHaveBeenCalledTimes(1);
});

test('an unconfirmed cancel, and a wait that must be tried again, name the next poll', async () => {
  const backend = Object.assign(new MemoryBackend(), { cancel: async () => ({ outcome: 'requested' }) });
  const options = { backend, stateUrl: 'memory://', maxWait: 0.25, limits: { max_held_calls: 1 } };
  const server = new AsyncToolServer(options);
  server.registerAsyncTool({ task: 'task', strategy: new AdaptiveExposureStrategy() });
  const { call } = await connect(server);
  const { token } = await call('task');
  expect((await call('job_cancel', { token })).message).toMatch(/not confirmed.*poll: 1\.$/);
  const [waited, refused] = await Promise.all(
    [4, 9].map((poll) => call('job_status', { token, wait: 1, poll })),
  );
  expect(waited!.message).toMatch(/not confirmed.*poll: 5\.$/);
  expect(refused).toMatchObject({
    error: { code: 'rate_limited' },
    message: 'When you try again, pass poll: 10.',
  });
});

test("a program's own tool does not get wait_for_previous", async () => {
  const { server } = build(1);
  server.registerTool({
    name: 'own',
    inputSchema: { type: 'object', additionalProperties: true },
    handler: (args) => ({ content: [], structuredContent: args }),
  });
  const { call } = await connect(server);
  expect(await call('own', { a: 1, wait_for_previous: true })).toEqual({ a: 1 });
});
