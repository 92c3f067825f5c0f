import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { jobsOf } from '../../support/adaptive-jobs.js';
import { sharedDir } from '../../support/fixture.js';
import { startBridge, startRedis, startWorker, until } from '../../support/index.js';
import type { Bridge, RedisServer, Worker } from '../../support/index.js';
import { tool } from '../../support/polling.js';
import { checkWith, doctorProblems, initWith } from '../../support/project.js';

const INCLUDE = ['--include', 'count_clicks', '--include', 'double', '--include', 'add'];
let redis: RedisServer;
let worker: Worker;
let url: string;
let env: NodeJS.ProcessEnv;
let written: any;

beforeAll(async () => {
  redis = await startRedis();
  url = redis.url(0);
  env = { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url };
  worker = await startWorker({ app: 'batches_app', broker: url, backend: url });
  written = (await initWith(['-A', 'batches_app', ...INCLUDE], env)).manifest;
});

/** The requests of the next batch of `count_clicks`. */
async function nextBatch(): Promise<unknown> {
  const file = join(sharedDir(), 'clicks.json');
  const text = await until(() => (existsSync(file) && readFileSync(file, 'utf8')) || undefined);
  rmSync(file);
  return JSON.parse(text);
}

async function expectBatchOfTwo(bridge: Bridge) {
  for (const request of [{ url: '/a' }, { url: '/b', weight: 2, args: ['x'] }])
    expect((await bridge.call('count_clicks', request)).reply).toMatchObject({ tracked: false });
  expect(await nextBatch()).toEqual([
    ['/a', 1, []],
    ['/b', 2, ['x']],
  ]);
}

test("init offers one request's arguments, and tracks only a task that stores results", async () => {
  const { count_clicks: clicks } = written.tools;
  expect(Object.keys(clicks.input_schema.properties).sort()).toEqual(['args', 'url', 'weight']);
  expect([clicks.input_schema.required, clicks.callback, clicks.time_limit]).toEqual([
    ['url'],
    undefined,
    undefined,
  ]);
  const bridge = await startBridge(written);
  await expectBatchOfTwo(bridge);
  expect((await bridge.call('double', { args: [21] })).reply).toMatchObject({ result: 42 });
  expect(await doctorProblems(written)).toEqual([]);
  expect((await checkWith(written, 'batches_app', env)).code).toBe(0);
});

test('with no result backend, a batch task is the exception to callback: status', async () => {
  const { manifest } = await initWith(['-A', 'batches_app', ...INCLUDE], { CELERY_BROKER_URL: url });
  expect([manifest.callback, manifest.tools.count_clicks.callback]).toEqual(['status', false]);
  await expectBatchOfTwo(await startBridge(manifest));
  expect(await doctorProblems(manifest)).toEqual([]);
  expect((await checkWith(manifest, 'batches_app', { CELERY_BROKER_URL: url })).code).toBe(0);
});

test('init --from-workers does the same, without the names of the arguments', async () => {
  const { manifest } = await initWith(['--from-workers', ...INCLUDE], env);
  expect(Object.keys(manifest.tools.count_clicks.input_schema.properties)).toEqual(['args']);
  await expectBatchOfTwo(await startBridge(manifest));
});

test.each([
  ['a callback', { callback: 'status' }, {}, 'celery-batches sends no callbacks'],
  [
    'a workflow step',
    {},
    { flow: { cancel: false, workflow: { chain: [{ task: 'double', args: [1] }, { task: 'identity' }] } } },
    'celery-batches does not continue a workflow',
  ],
])('doctor and init --check both fail %s', async (_, top, more, cause) => {
  const manifest = { ...written, ...top, tools: { double: written.tools.double, ...more } };
  expect(await doctorProblems(manifest)).toEqual([expect.stringMatching(`^error tasks: .*${cause}`)]);
  expect(await checkWith(manifest, 'batches_app', env)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(cause),
  });
});

test('init --check fails a manifest that asks for the list of requests', async () => {
  const input_schema = { type: 'object', properties: { requests: {} }, required: ['requests'] };
  const manifest = { ...written, tools: { count_clicks: { input_schema } } };
  expect(await checkWith(manifest, 'batches_app', env)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('requests is in the manifest, but celery-batches supplies it'),
  });
});

test('a revoked request still runs, so doctor advises cancel: false', async () => {
  const manifest = { ...written, tools: { count_clicks: tool('count_clicks', { ignore_result: true }) } };
  expect(await doctorProblems(manifest)).toEqual([
    expect.stringMatching(/^warning tasks: .*Set tools.count_clicks.cancel to false/),
  ]);
  const { start, cancel } = jobsOf(await startBridge(manifest));
  const token = await start('count_clicks', { url: '/revoked' });
  await until(async () => (await redis.client().llen('celery')) === 0);
  await cancel(token);
  await until(() => worker.output().includes(token));
  await start('count_clicks', { url: '/next' });
  expect(await nextBatch()).toContainEqual(['/revoked', 1, []]);
});
