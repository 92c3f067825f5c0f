import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { jobsOf } from '../support/adaptive-jobs.js';
import { prepareManifest } from '../support/bridge.js';
import { cli } from '../support/cli.js';
import { fixtureEnv, sharedDir, testPython } from '../support/fixture.js';
import { executions, runPython, startBridge, startRedis, startWorker, until } from '../support/index.js';
import { onRedis } from '../support/polling.js';
import { doctorProblems, initWith } from '../support/project.js';

const WARNING = /^Do not start this job again yet/;

let celery: ReturnType<typeof onRedis>['celery'];
let tools: Record<'unacked' | 'rejecting', Record<string, unknown>>;
let jobs: ReturnType<typeof jobsOf>;
let requeuesTimeouts: boolean;

beforeAll(async () => {
  const deployment = onRedis(await startRedis());
  ({ celery } = deployment);
  const [{ manifest }, isRecent] = await Promise.all([
    initWith(['-A', 'acks_app'], {
      CELERY_BROKER_URL: celery.broker_url,
      CELERY_RESULT_BACKEND: celery.result_backend,
    }),
    runPython('import celery; print(celery.VERSION[:2] >= (5, 5))'),
    startWorker({ ...deployment.worker, app: 'acks_app', concurrency: 2 }),
  ]);
  requeuesTimeouts = isRecent.trim() === 'True';
  const { unacked, rejecting } = manifest.tools;
  tools = { unacked: { ...unacked, deduplicate: 60, wait: 0 }, rejecting: { ...rejecting, wait: 0 } };
  // Only a task that hangs gets a time limit, which could expire before a worker notices a dead process.
  const limited = {
    unacked_hang: { ...tools.unacked, time_limit: 2 },
    rejecting_hang: { ...tools.rejecting, time_limit: 2 },
  };
  jobs = jobsOf(await startBridge({ celery, exposure: 'adaptive', tools: { ...tools, ...limited } }));
});

const runs = (token: string) => executions().filter(({ id }) => id === token).length;

async function failOnce(tool: string, how: string) {
  const args = { name: randomUUID(), how };
  const letFinish = () => writeFileSync(join(sharedDir(), `${args.name}.open`), '');
  return { args, letFinish, token: await jobs.start(tool, args) };
}

test('a job that is redelivered after its time limit says so, and is not started twice', async () => {
  const { token, args, letFinish } = await failOnce('unacked_hang', 'hang');
  expect(await jobs.ended(token)).toMatchObject({
    status: 'FAILED',
    error: { type: 'TimeLimitExceeded' },
    message: expect.stringMatching(WARNING),
  });
  expect(await jobs.start('unacked_hang', args)).toBe(token);
  if (!requeuesTimeouts) return;
  letFinish();
  const { late } = await jobs.waitForReply(token, (reply) => reply.late);
  expect([late, runs(token)]).toEqual([{ status: 'COMPLETED', result: 'second run' }, 2]);
});

test.each([
  ['unacked', 'raise', 'ValueError'],
  ['unacked', 'die', 'WorkerLostError'],
  ['rejecting_hang', 'hang', 'TimeLimitExceeded'],
])('%s is not redelivered after "%s", and its reply does not warn', async (tool, how, type) => {
  const { token, args, letFinish } = await failOnce(tool, how);
  letFinish();
  const { error, message = '' } = await jobs.ended(token);
  expect([error?.type, message]).toEqual([type, expect.not.stringMatching(WARNING)]);
  // A requeued message would be taken before this new job.
  const next = await jobs.start(tool, args);
  expect([next === token, (await jobs.ended(next)).status, runs(token)]).toEqual([false, 'COMPLETED', 1]);
});

test('with reject_on_worker_lost, a job whose process dies never shows as failed', async () => {
  const { token, letFinish } = await failOnce('rejecting', 'die');
  await until(() => runs(token) === 2);
  letFinish();
  expect(await jobs.ended(token)).toMatchObject({ status: 'COMPLETED', result: 'second run' });
});

test('init writes the options, and doctor and init --check notice a tool that differs', async () => {
  const { acks_late, acks_on_failure_or_timeout, ...unacked } = tools.unacked;
  expect([acks_late, acks_on_failure_or_timeout, tools.rejecting.acks_late]).toEqual([
    true,
    false,
    undefined,
  ]);
  const stale = {
    celery,
    tools: { unacked, rejecting: { ...tools.rejecting, acks_late, acks_on_timeout: false } },
  };
  const check = ['init', '-A', 'acks_app', '--python', testPython, '--check', '--output'];
  const [sound, problems, drift, { manifest }] = await Promise.all([
    doctorProblems({ celery, tools }),
    doctorProblems(stale),
    cli([...check, prepareManifest(stale).path], { env: fixtureEnv() }),
    initWith(['--from-workers', '--broker', celery.broker_url]),
  ]);
  expect([sound, problems]).toEqual([
    [],
    [
      expect.stringMatching(/unacked can be redelivered.*tools.unacked.acks_on_failure_or_timeout to false/),
      expect.stringMatching(/rejecting is not redelivered/),
    ],
  ]);
  expect(drift.stdout + drift.stderr).toContain(
    'unacked: the task has acks_late true, and the tool does not',
  );
  expect(manifest.tools.unacked).toMatchObject({ acks_late, acks_on_failure_or_timeout });
});
