import { beforeAll, expect, test } from '@jest/globals';
import { type Agent, type Model, startAgent } from './agent.js';
import { useWorker } from './jobs.js';
import { followHints, replyIn } from './model.js';

const { manifest, expectRanOnce } = useWorker();
let agent: Agent;

beforeAll(async () => {
  const options = { mcp_config: { convert_schemas_to_strict: true } };
  agent = await startAgent('OpenAI Agents', 'stdio', manifest(), { options });
});

/** Sends every argument, as a strict model must. */
async function callInFull(model: Model, name: string, meant: object, blank: unknown) {
  const required = model.tools[name]!.required as string[];
  expect(required.length).toBeGreaterThan(Object.keys(meant).length);
  const blanks = Object.fromEntries(required.map((key) => [key, blank]));
  return replyIn(await model.call(name, { ...blanks, ...meant }));
}

test('the library can make every tool strict', async () => {
  const tools = await agent.run(async (model) => Object.entries(model.tools));
  expect(tools.map(([name]) => name)).toEqual(expect.arrayContaining(['add', 'job_status', 'job_list']));
  expect(tools.filter(([, schema]) => !schema.strict)).toEqual([]);
});

test.each([[null], [''], [[]]])('%j stands for an argument that the model has no use for', async (blank) => {
  const job = await agent.run(async (model) => {
    const { reply } = await followHints(model, 'add', { x: 2, y: 3 });
    const { token } = reply;
    const done = { token, status: 'COMPLETED', result: 5 };
    expect(await callInFull(model, 'job_status', { token }, blank)).toEqual(done);
    expect(await callInFull(model, 'job_status', { tokens: [token] }, blank)).toEqual({ jobs: [done] });
    expect(await callInFull(model, 'job_result', { token }, blank)).toEqual(done);
    expect((await callInFull(model, 'job_list', {}, blank))?.jobs).toContainEqual(
      expect.objectContaining({ token }),
    );
    return reply;
  });
  await expectRanOnce(job);
});
