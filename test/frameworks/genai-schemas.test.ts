import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { cli } from '../support/cli.js';
import { testPython } from '../support/fixture.js';
import { root, startRedis, startWorker, tempDir } from '../support/index.js';
import { startAgent } from './agent.js';
import { useWorker } from './jobs.js';
import { followHints } from './model.js';

const { manifest, expectRanOnce } = useWorker();

const string = { type: 'string' };
const object = (properties: object, more?: object) => ({ type: 'object', properties, ...more });

/** The paths of the arrays that went to the API with no `items`. */
function bareArrays(value: unknown, path = ''): string[] {
  if (typeof value !== 'object' || value === null) return [];
  const inner = Object.entries(value).flatMap(([key, child]) => bareArrays(child, `${path}/${key}`));
  return 'type' in value && value.type === 'ARRAY' && !('items' in value) ? [path, ...inner] : inner;
}

test('schemas of every shape are converted, and still enforced', async () => {
  const input_schema = object(
    {
      closed: object({ inner: object({ a: string }, { additionalProperties: false }) }),
      open: object({ a: string }, { additionalProperties: true }),
      counts: { type: 'object', additionalProperties: { type: 'integer' } },
      list: { type: 'array' },
      loose: { type: 'array', items: {} },
      mixed: { type: 'array', items: { oneOf: [string, { type: 'integer' }] } },
      pair: { type: 'array', prefixItems: [string, string], items: false },
      anything: true,
      home: { $ref: '#/$defs/address' },
      maybe: { anyOf: [{ $ref: '#/$defs/address' }, { type: 'null' }] },
    },
    { $defs: { address: object({ lines: { type: 'array' } }, { additionalProperties: false }) } },
  );
  const output_schema = object(
    { args: { type: 'array' }, kwargs: { type: 'object' } },
    { additionalProperties: false },
  );
  const tools = { echo: { input_schema, output_schema }, bare: { task: 'echo' } };
  const args = {
    closed: { inner: { a: 'x' } },
    open: { a: 'x', b: 1 },
    counts: { n: 1 },
    list: [1, 'two'],
    pair: ['a', 'b'],
    anything: 3,
    home: { lines: ['High Street'] },
  };

  const agent = await startAgent('google-genai', 'stdio', manifest({ tools }));
  const job = await agent.run(async (model) => {
    expect(model.tools.echo).toMatchObject({
      properties: { home: { properties: { lines: { type: 'ARRAY' } } } },
    });
    expect(bareArrays(model.tools)).toEqual([]);
    const wrong = [{ other: 1 }, { closed: { inner: { b: 1 } } }, { counts: { n: 'x' } }, { home: { b: 1 } }];
    for (const it of wrong)
      expect((await followHints(model, 'echo', it)).reply.error?.code).toBe('invalid_arguments');
    return (await followHints(model, 'echo', args)).reply;
  });
  expect(job.result).toEqual({ args: [], kwargs: args });
  await expectRanOnce(job);
});

test.each([
  ['into definitions', { $ref: '#/definitions/name' }],
  ['to the whole schema', { $ref: '#' }],
])('a reference %s does not cost the model its tools', async (_, reference) => {
  const input_schema = object({ other: reference }, { definitions: { name: string } });
  const agent = await startAgent('google-genai', 'stdio', manifest({ tools: { echo: { input_schema } } }));
  await expectRanOnce((await agent.run((model) => followHints(model, 'echo', {}))).reply);
});

test('the manifest that init writes for an app with every shape of task', async () => {
  const [cwd, path] = [join(root, 'test', 'support', 'apps'), join(tempDir(), 'tasks.yaml')];
  const url = (await startRedis()).url();
  const env = { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url };
  await startWorker({ app: 'shop', cwd, broker: url, backend: url, queues: ['celery'] });
  expect((await cli(['init', '-A', 'shop', '--python', testPython, '-o', path], { cwd, env })).code).toBe(0);

  const agent = await startAgent('google-genai', 'stdio', path, { env });
  await agent.run(async (model) => {
    expect(Object.keys(model.tools)).toEqual(
      expect.arrayContaining(['containers', 'tree', 'untyped', 'welcome']),
    );
    expect(bareArrays(model.tools)).toEqual([]);
    expect((await followHints(model, 'total', { scale: 2, unit: 'kg' })).reply.result).toBe(
      "[2, 0, (), {'unit': 'kg'}]",
    );
  });
});
