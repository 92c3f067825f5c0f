import { beforeAll, expect, test } from '@jest/globals';
import { sqlalchemyBackend, sqliteFile } from '../support/databases.js';
import { jobsOf } from '../support/adaptive-jobs.js';
import { startBridge, startRedis, startWorker, until } from '../support/index.js';
import type { RedisServer, WorkerOptions } from '../support/index.js';
import { tool } from '../support/polling.js';

let redis: RedisServer;
let db = 0;
beforeAll(async () => {
  redis = await startRedis();
});

async function deploy(store: string) {
  const broker = redis.url(db++);
  const backend = store === 'SQL' ? (await sqlalchemyBackend(sqliteFile())).worker.backend : broker;
  const names = ['gate', 'stubborn', 'delegating', 'add'];
  const worker = (more: Partial<WorkerOptions> = {}) =>
    startWorker({ app: 'missing_jobs_app', broker, backend, concurrency: 1, ...more });
  const [bridge, first] = await Promise.all([
    startBridge({
      celery: { broker_url: broker, result_backend: backend },
      exposure: 'adaptive',
      audit: true,
      tools: Object.fromEntries(names.map((name) => [name, tool(name, { wait: 0 })])),
    }),
    worker(),
  ]);
  return { ...jobsOf(bridge), bridge, worker, first };
}

test.each(['SQL', 'Redis'])('on %s, a job on a draining worker is not called stopped', async (store) => {
  const { first, worker, running, cancel, waitForMessage, ended } = await deploy(store);
  const { gate, token } = await running();
  await worker();
  process.kill(first.pid, 'SIGTERM');
  await until(() => first.output().includes('Warm shutdown'));

  expect((await cancel(token)).cancellation).toBe('requested');
  expect(await waitForMessage(token, 'Status unknown')).toMatchObject({ cancellation: 'requested' });
  gate.open();
  expect(await ended(token)).toMatchObject({
    status: 'COMPLETED',
    result: 'opened',
    cancellation: 'too_late',
  });
});

test.each(['SQL', 'Redis'])('on %s, a task that survives its signal shows as late', async (store) => {
  const { bridge, running, cancel, ended, status, start } = await deploy(store);
  const { gate, token } = await running('stubborn');
  await cancel(token);
  const told = await ended(token);
  expect(told).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
  expect(told.message).toContain('A task that catches the signal');

  gate.open();
  await until(() => new RegExp(`"action":"late".*${token}`).test(bridge.stderr()));
  const reply = await status(token);
  expect(reply).toMatchObject({ status: 'CANCELLED', late: { status: 'COMPLETED', result: 'survived' } });
  expect(reply.message).toMatch(/^Do not start this job again: it completed after all/);
  expect((await bridge.call('job_list')).reply.jobs).toMatchObject([
    { token, late: { status: 'COMPLETED' } },
  ]);
  expect((await bridge.call('job_result', { token })).reply.late).toEqual(reply.late);
  expect((await ended(await start('add', { x: 1, y: 2 }))).result).toBe(3);
});

test('a stopped job says that its subprocess can go on, and gets no late outcome', async () => {
  const { running, cancel, ended, status, start } = await deploy('Redis');
  const { gate, token } = await running('delegating');
  await cancel(token);
  expect((await ended(token)).message).toContain('any process that it started, can go on');
  gate.open();
  await until(() => gate.finished());

  // Once the replacement pool process runs a job, the worker has handled the terminated one.
  expect((await ended(await start('add', { x: 1, y: 2 }))).result).toBe(3);
  const { late, cancellation } = await status(token);
  expect([late, cancellation]).toEqual([undefined, 'stopped']);
});
