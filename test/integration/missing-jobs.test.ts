import { beforeAll, describe, expect, test } from '@jest/globals';
import { prepareManifest } from '../support/bridge.js';
import { cli } from '../support/cli.js';
import { legacyTasks, readJson, startModern } from '../support/clients.js';
import { jobsOf, secondsUntilLost } from '../support/adaptive-jobs.js';
import { newGate, runPython, startBridge, startRedis, startWorker, until } from '../support/index.js';
import type { RedisServer, WorkerOptions } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { tool } from '../support/polling.js';
import { startProxy } from '../support/proxy.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';
import { celeryVersion } from '../support/redis-jobs.js';

const [HOUR, DAY] = [3600, 86_400];
const UNKNOWN = { status: 'FAILED', error: { code: 'outcome_unknown' } };
const TASKS = ['gate', 'replacing', 'limited', 'ignoring', 'abandoning', 'retry_once'];

let redis: RedisServer;
let db = 0;
beforeAll(async () => {
  redis = await startRedis({ args: ['--databases', '64'] });
});

async function deploy({ broker = '', options = {}, top = {}, celery = {} } = {}) {
  const backend = redis.url(db++);
  const manifest = {
    celery: { broker_url: broker || backend, result_backend: backend, ...celery },
    exposure: 'adaptive',
    tools: Object.fromEntries(TASKS.map((name) => [name, tool(name, { wait: 0, ...options })])),
    ...top,
  };
  const bridge = await startBridge(manifest);
  const worker = (more: Partial<WorkerOptions> = {}) =>
    startWorker({ app: 'missing_jobs_app', broker: broker || backend, backend, concurrency: 1, ...more });
  return { ...jobsOf(bridge), bridge, manifest, worker, backend };
}

describe('a healthy job that is missing', () => {
  test('after self.replace is waited for, and ends with the result of its replacement', async () => {
    const { worker, running, waitForMessage, ended } = await deploy();
    await worker({ concurrency: 2 });
    const { gate, token } = await running('replacing');
    const reply = await waitForMessage(token, 'Status unknown');
    expect(reply.message).toMatch(/Do not start this job again yet.* at 20.*replaced itself/);
    expect(secondsUntilLost(reply)).toBeCloseTo(HOUR, -2);
    gate.open();
    expect(await ended(token)).toMatchObject({ status: 'COMPLETED', result: ['opened', 3] });
  });

  test('on a worker without remote control is waited for a day', async () => {
    const { worker, running, waitForMessage, ended } = await deploy();
    await worker({ config: { worker_enable_remote_control: false }, skipPing: true });
    const { gate, token } = await running();
    const reply = await waitForMessage(token, 'without remote control may be running the job');
    expect([reply.status, Math.round(secondsUntilLost(reply) / HOUR)]).toEqual(['PENDING', 24]);
    gate.open();
    expect(await ended(token)).toEqual({ token, status: 'COMPLETED', result: 'opened' });
  });

  test('outlasts lost_after while it is queued, running or waiting for its countdown or retry', async () => {
    const options = { lost_after: 1 };
    const { worker, running, start, status, ended } = await deploy({ options });
    const delayed = await deploy({ options: { ...options, countdown: 600 } });
    await worker({ args: ['--prefetch-multiplier=1'] });
    const retried = await start('retry_once', { countdown: 6 });
    const { gate, token } = await running();
    const waiting = [
      await start('limited'),
      await start('gate', { name: gate.name }),
      await start('gate', { name: gate.name }),
    ];
    const early = await delayed.start('gate', { name: gate.name });

    // The failure of a job that is really gone proves that lost_after has passed.
    const control = await deploy({ options });
    const gone = await control.start('ignoring');
    await redis.client(db - 1).del('celery');
    expect(await control.ended(gone)).toMatchObject(UNKNOWN);
    expect((await delayed.status(early)).status).toBe('PENDING');
    expect((await status(token)).status).toBe('RUNNING');
    gate.open();
    for (const it of [retried, token, ...waiting]) expect((await ended(it)).status).toBe('COMPLETED');
  });

  test('does not have a broker outage counted towards lost_after', async () => {
    const proxy = await startProxy(redis.port);
    const broker = `redis://127.0.0.1:${proxy.port}/${db}`;
    const { worker, running, waitForMessage, status, backend } = await deploy({
      broker,
      options: { lost_after: 6 },
    });
    await worker({ broker: backend, concurrency: 2 });
    const { token } = await running('replacing');
    const deadline = Date.now() + secondsUntilLost(await waitForMessage(token, 'Status unknown')) * 1000;
    proxy.freeze();
    await until(() => Date.now() > deadline + 1000);
    proxy.thaw();
    proxy.cut();
    const reply = await until(async () => {
      const it = await status(token);
      return (it.error || secondsUntilLost(it) > 0) && it;
    });
    expect(reply.error).toBeUndefined();
  });
});

describeWith(['rabbitmq'])('a healthy job that RabbitMQ hides', () => {
  let rabbit: RabbitServer;
  beforeAll(async () => {
    rabbit = await startRabbit();
  });

  test('under a rate limit, or in a queue, is waited for a day', async () => {
    const { worker, start, waitForMessage, ended, running } = await deploy({ broker: rabbit.url() });
    await worker({ args: ['--prefetch-multiplier=2'] });
    const [first, second] = [await start('limited'), await start('limited')];
    expect((await ended(first)).result).toBe('through');
    expect(secondsUntilLost(await waitForMessage(second, 'has a rate limit'))).toBeCloseTo(DAY, -2);

    const { gate } = await running();
    await start('gate', { name: gate.name });
    expect(
      secondsUntilLost(await waitForMessage(await start('gate', { name: gate.name }), 'cannot be searched')),
    ).toBeCloseTo(DAY, -2);
  });

  test('can be cancelled after the bridge has given up on it', async () => {
    await (await rabbit.channel()).assertQueue('idle');
    const { worker, start, cancel, ended, waitForReply } = await deploy({
      broker: rabbit.url(),
      options: { lost_after: 1, queue: 'idle' },
    });
    const token = await start('limited');
    expect(await ended(token)).toMatchObject(UNKNOWN);
    const busy = await worker({ queues: ['busy'] });
    expect((await cancel(token)).message).toContain('told to drop it');
    await until(() => busy.output().includes(token));
    await runPython('from fixture import app; app.control.add_consumer("idle")', {
      env: { CELERY_BROKER_URL: rabbit.url() },
    });
    expect((await waitForReply(token, ({ late }) => late)).late).toEqual({ status: 'CANCELLED' });
  });

  test('during a delayed retry on a quorum queue outlasts lost_after', async () => {
    // Older workers have no quorum queues, and hold the retry themselves.
    const type = (await celeryVersion()) >= 505 ? 'quorum' : 'classic';
    const celery = { task_default_queue: 'q', task_default_exchange_type: 'topic' };
    const { worker, start, waitForMessage, ended } = await deploy({
      broker: rabbit.url(),
      celery,
      options: { lost_after: 2 },
    });
    await worker({ config: { ...celery, task_default_queue_type: type } });
    const token = await start('retry_once', { countdown: 6 });
    const reply = await waitForMessage(
      token,
      type === 'quorum' ? 'next attempt is due by' : 'The last attempt',
    );
    expect(reply.status).toBe('RETRYING');
    expect(await ended(token)).toEqual({ token, status: 'COMPLETED', result: 'second try' });
  });
});

describe('a job that is gone', () => {
  test('with its killed worker ends as unknown, and so does its cancel', async () => {
    const { worker, running, cancel, ended, waitForReply } = await deploy({ top: { lost_after: 2 } });
    const doomed = await worker({ concurrency: 2 });
    const [left, cancelled] = [await running(), await running()];
    await left.gate.progress({ current: 1, total: 4 });
    await waitForReply(cancelled.token, ({ status }) => status === 'RUNNING');
    await doomed.kill();
    expect((await cancel(cancelled.token)).cancellation).not.toBe('stopped');

    const reply = await ended(left.token);
    expect(reply).toMatchObject({ ...UNKNOWN, progress: 0.25 });
    expect(reply.error?.message).toMatch(/in part or in full.*last seen running/);
    expect(reply.message ?? '').not.toContain('wait');
    const after = await ended(cancelled.token);
    expect([after.error?.code, after.cancellation]).toEqual(['outcome_unknown', undefined]);
    expect(after.message).toContain('never confirmed');
  });

  test('ends soon after its time_limit once its worker is gone', async () => {
    const { worker, running, ended, waitForReply } = await deploy({ options: { time_limit: 3 } });
    const [doomed] = await Promise.all([worker(), worker({ queues: ['other'] })]);
    const { token } = await running();
    await waitForReply(token, ({ status }) => status === 'RUNNING');
    await doomed.kill();
    await worker();
    expect(await ended(token)).toMatchObject(UNKNOWN);
  });

  test('does not end at a time_limit that the threads pool ignores, during a warm shutdown', async () => {
    const { worker, running, ended, waitForReply, waitForMessage } = await deploy({
      options: { time_limit: 2 },
    });
    const [draining] = await Promise.all([worker({ pool: 'threads' }), worker({ queues: ['other'] })]);
    const { gate, token } = await running();
    await waitForReply(token, ({ status }) => status === 'RUNNING');
    await worker();
    process.kill(draining.pid, 'SIGTERM');
    expect(secondsUntilLost(await waitForMessage(token, 'stopped replying'))).toBeCloseTo(HOUR, -2);
    gate.open();
    expect(await ended(token)).toEqual({ token, status: 'COMPLETED', result: 'opened' });
  });

  test('after Ignore ends on every surface, and stops counting as unfinished without being polled', async () => {
    const top = { lost_after: 1, limits: { max_unfinished_jobs: 1 } };
    const { bridge, manifest, worker, start } = await deploy({ top });
    await worker();
    const token = await start('ignoring');
    expect((await bridge.call('ignoring')).reply.error?.code).toBe('rate_limited');
    await until(() => bridge.stderr().includes('outcome_unknown'));

    const modern = await startModern(manifest);
    const { taskId } = await modern.start('ignoring');
    expect(await modern.ended(taskId)).toMatchObject({ status: 'failed' });
    expect((await legacyTasks(bridge.client).get(token)).status).toBe('failed');
    expect(await readJson(bridge.client, `mcp://results/ignoring/${token}`)).toMatchObject(UNKNOWN);
    expect(await bridge.call('job_result', { token })).toMatchObject({ isError: true, reply: UNKNOWN });
    expect((await bridge.call('job_list')).reply.jobs).toMatchObject([UNKNOWN, UNKNOWN]);

    const { code, stdout } = await cli(['call', 'ignoring', '--manifest', prepareManifest(manifest).path]);
    expect([code, JSON.parse(stdout)]).toMatchObject([1, UNKNOWN]);
  });

  test('ends though a task that it sent names it, and though remote control is not allowed', async () => {
    await redis
      .client()
      .acl('SETUSER', 'mute', 'on', '>pw', '~*', '+@all', 'resetchannels', '&celery-task-*');
    const broker = `redis://mute:pw@127.0.0.1:${redis.port}/${db}`;
    const { worker, start, ended, backend } = await deploy({ broker, options: { lost_after: 1 } });
    await worker({ broker: backend });
    const reply = await ended(await start('abandoning'));
    expect([reply.error?.code, reply.error?.message]).toEqual([
      'outcome_unknown',
      expect.stringContaining('cannot inspect workers'),
    ]);
  });

  test('and comes back shows its outcome as late', async () => {
    const { worker, running, ended, waitForReply } = await deploy({ options: { lost_after: 1 } });
    await worker({ concurrency: 2 });
    const { gate, token } = await running('replacing');
    expect(await ended(token)).toMatchObject(UNKNOWN);
    gate.open();
    const reply = await waitForReply(token, ({ late }) => late);
    expect(reply).toMatchObject({ ...UNKNOWN, late: { status: 'COMPLETED', result: ['opened', 3] } });
    expect(reply.message).toMatch(/^Do not start this job again: it completed after all/);
  });
});

test('call --timeout stops waiting and leaves the job alone', async () => {
  const { manifest, status } = await deploy();
  const args = ['--args', JSON.stringify({ name: newGate().name }), '--timeout', '0.3'];
  const { code, stdout } = await cli(['call', 'gate', ...args, '--manifest', prepareManifest(manifest).path]);
  const reply = JSON.parse(stdout);
  expect([code, reply.message]).toEqual([124, expect.stringContaining('was not cancelled')]);
  expect(await status(reply.token)).toMatchObject({ status: 'PENDING' });
});
