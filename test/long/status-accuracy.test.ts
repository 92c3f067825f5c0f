import { beforeAll, describe, expect, test } from '@jest/globals';
import { legacyTasks } from '../support/clients.js';
import {
  executions,
  newGate,
  runPython,
  startBridge,
  startRedis,
  startWorker,
  until,
} from '../support/index.js';
import type { Bridge, RedisServer, WorkerOptions } from '../support/index.js';
import { onRedis, start, statusWhen, tool } from '../support/polling.js';

let redis: RedisServer;
let db = 0;

beforeAll(async () => {
  redis = await startRedis({ args: ['--databases', '64'] });
});

/** A deployment of its own, so that no other test's worker answers. */
async function deploy(options: object = {}, settings: object = {}) {
  const url = redis.url(db++);
  const manifest = {
    celery: { broker_url: url, result_backend: url, ...settings },
    tools: { job: tool('gate', options) },
  };
  const bridge = await startBridge(manifest);
  return {
    bridge,
    manifest,
    client: redis.client(db - 1),
    worker: (more: Partial<WorkerOptions> = {}) =>
      startWorker({ broker: url, backend: url, concurrency: 1, ...more }),
    start: async () => {
      const gate = newGate();
      return { gate, token: await start(bridge, 'job', { name: gate.name }) };
    },
  };
}

const saying = (bridge: Bridge, token: string, text: string) =>
  statusWhen(bridge, 'job', token, ({ message }) => message?.includes(text));
const ended = async (bridge: Bridge, token: string) =>
  (await bridge.call('job_status', { token, wait: 30 })).reply;
const ran = (token: string) => executions().some(({ id }) => id === token);

describe('a job with no stored state', () => {
  test('says whether it is running, held by a worker, or behind a backlog', async () => {
    const { bridge, worker, start } = await deploy();
    const { name } = await worker({ args: ['--prefetch-multiplier=1'] });
    const [first, second, third] = [await start(), await start(), await start()];
    await start();
    await first.gate.started();
    await statusWhen(bridge, 'job', first.token, ({ status }) => status === 'RUNNING');
    expect((await saying(bridge, second.token, `${name} has reserved the job`)).status).toBe('PENDING');
    expect((await saying(bridge, third.token, 'in the queue "celery", which holds 2 messages')).status).toBe(
      'PENDING',
    );
  });

  test('says that its ETA is in the future', async () => {
    const { bridge, start } = await deploy({ countdown: 600 });
    expect((await bridge.call('job_status', { token: (await start()).token })).reply.message).toMatch(
      /not to start before 20/,
    );
  });

  test('says so when its worker was killed', async () => {
    const { bridge, worker, start } = await deploy();
    const doomed = await worker();
    const [running, held] = [await start(), await start()];
    await running.gate.started();
    await saying(bridge, held.token, 'has reserved the job');
    await doomed.kill();
    await saying(bridge, running.token, 'Status unknown');
    await saying(bridge, held.token, 'visibility timeout');
  });

  test('is not called lost while a solo worker is busy with it', async () => {
    const { bridge, worker, start } = await deploy();
    await worker({ pool: 'solo' });
    const { gate, token } = await start();
    await gate.started();
    await saying(bridge, token, 'may be running');
  });

  test('is not_found for a waiting call once the ledger has lost it', async () => {
    const { bridge, start, client } = await deploy();
    const held = bridge.call('job_status', { token: (await start()).token, wait: 45 });
    await client.flushdb();
    expect((await held).reply).toEqual({ error: { code: 'not_found', message: expect.any(String) } });
  });

  test('leaves no reply queue without an expiry, and removes those of a killed bridge', async () => {
    const { bridge, worker, start, client } = await deploy();
    const [bindings, inbox] = ['_kombu.binding.reply.celery.pidbox', 'mcp-celery.1.old.reply.celery.pidbox'];
    await worker({ pool: 'solo' });
    await client.del(bindings);
    await client.sadd(bindings, `mcp-celery.1.old\x06\x16\x06\x16${inbox}`);
    await client.lpush(inbox, 'late');
    const other = await startBridge({
      celery: { broker_url: redis.url(db - 1), result_backend: redis.url(db - 1) },
      tools: { job: tool('gate') },
    });
    const { gate, token } = await start();
    await bridge.close();
    await gate.started();
    await saying(other, token, 'may be running');
    await other.call('job_status', { token });
    await other.close();
    const left = await client.keys('*reply*');
    expect([left.includes(bindings), left.includes(inbox)]).toEqual([false, false]);
    for (const key of left) expect(await client.ttl(key)).toBeGreaterThan(0);
  });

  test('causes few broadcasts, however many calls ask about it', async () => {
    const { bridge, worker, start, client } = await deploy();
    await worker({ concurrency: 1, args: ['--prefetch-multiplier=20'] });
    const jobs = [];
    for (let n = 0; n < 10; n++) jobs.push(await start());
    await saying(bridge, jobs[9]!.token, 'has reserved the job');
    let broadcasts = 0;
    await client.on('message', () => broadcasts++).subscribe(`/${db - 1}.celery.pidbox`);
    const began = Date.now();
    for (let round = 0; round < 30; round++)
      await Promise.all(jobs.map(({ token }) => bridge.call('job_status', { token })));
    expect(broadcasts).toBeLessThanOrEqual(3 * (2 + (Date.now() - began) / 500));
  });
});

describe('a cancel', () => {
  test('of a job that a worker holds is confirmed only when the worker drops it', async () => {
    const { bridge, worker, start } = await deploy();
    await worker();
    const [blocker, held] = [await start(), await start()];
    await saying(bridge, held.token, 'has reserved the job');
    expect((await bridge.call('job_cancel', { token: held.token })).reply).toMatchObject({
      status: 'PENDING',
      cancellation: 'requested',
    });
    blocker.gate.open();
    expect(await ended(bridge, held.token)).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    expect(ran(held.token)).toBe(false);
  });

  test('holds when both the worker and the bridge restart', async () => {
    const { bridge, manifest, worker, start } = await deploy({ countdown: 600 });
    const first = await worker();
    const { token } = await start();
    await until(() => first.output().includes(token));
    expect((await bridge.call('job_cancel', { token })).reply.cancellation).toBe('requested');
    await bridge.kill();
    await first.stop();
    expect(await ended(await startBridge(manifest), token)).toMatchObject({
      status: 'CANCELLED',
      cancellation: 'stopped',
    });
  });

  test('is not confirmed by the reply of a worker that does not have the job', async () => {
    const { bridge, manifest, worker, start } = await deploy();
    await Promise.all([worker({ pool: 'solo' }), worker({ queues: ['other'] })]);
    const { gate, token } = await start();
    await gate.started();
    expect((await bridge.call('job_cancel', { token })).reply).toMatchObject({
      status: 'PENDING',
      cancellation: 'requested',
    });
    gate.open();
    expect(await ended(await startBridge(manifest), token)).toMatchObject({
      cancellation: 'too_late',
      result: 'opened',
    });
  });

  test('that took a retry off the queue is confirmed once a silent worker answers', async () => {
    const { bridge, worker, start, client } = await deploy({ queue: 'idle' });
    await worker({ pool: 'solo' });
    const { token } = await start();
    const message = (await client.lpop('idle'))!;
    const blocker = newGate();
    await client.lpush('idle', message.replace('"retries":0', '"retries":1'));
    await runPython(`from fixture import gate; gate.delay("${blocker.name}")`, {
      env: { CELERY_BROKER_URL: redis.url(db - 1) },
    });
    await blocker.started();
    expect((await bridge.call('job_cancel', { token })).reply.cancellation).toBe('requested');
    blocker.open();
    expect(await ended(bridge, token)).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
  });

  test('does not say "never ran" of a task that has replaced the job', async () => {
    const { bridge, start, client } = await deploy();
    const { token } = await start();
    const message = (await client.lpop('celery'))!;
    await client.lpush('celery', message.replace(`"delivery_tag":"${token}"`, '"delivery_tag":"other"'));
    expect((await bridge.call('job_cancel', { token })).reply.cancellation).toBe('stopped');
  });

  test('stops every copy of a job that the broker delivered twice', async () => {
    const { bridge, worker, start, client } = await deploy();
    const { token } = await start();
    const message = (await client.lindex('celery', 0))!;
    await client.lpush('copies', message.replace(`"delivery_tag":"${token}"`, '"delivery_tag":"other"'));
    const workers = await Promise.all([worker(), worker({ queues: ['copies'] })]);
    await until(() => executions().filter(({ id }) => id === token).length === 2);
    await bridge.call('job_cancel', { token });
    expect((await ended(bridge, token)).cancellation).toBe('stopped');
    await until(() => workers.every((it) => it.output().includes(`Terminating ${token}`)));
  });

  test('that cannot stop a job does not let deduplicate run it again', async () => {
    const { bridge, worker, start: startJob } = await deploy({ terminate: false, deduplicate: 600 });
    const running = await worker();
    const { gate, token } = await startJob();
    await gate.started();
    await bridge.call('job_cancel', { token });
    await until(() => running.output().includes(`flagged as revoked: ${token}`));
    expect(await start(bridge, 'job', { name: gate.name })).toBe(token);
    gate.open();
    await ended(bridge, token);
    expect(await start(bridge, 'job', { name: gate.name })).toBe(token);
  });

  test('on the threads pool says that the task cannot be stopped', async () => {
    const { bridge, worker, start } = await deploy();
    const threads = await worker({ pool: 'threads' });
    const { gate, token } = await start();
    await gate.started();
    await bridge.call('job_cancel', { token });
    expect(await saying(bridge, token, 'cannot stop a task')).toMatchObject({ cancellation: 'requested' });
    gate.open();
    expect(await ended(bridge, token)).toMatchObject({ status: 'COMPLETED', cancellation: 'too_late' });
    expect(threads.alive()).toBe(true);
  });

  test('on the gevent pool says what really happened', async () => {
    const { bridge, worker, start } = await deploy();
    const stops = (await runPython('import celery; print(celery.VERSION[:2] >= (5, 5))')).includes('True');
    await worker({ pool: 'gevent', concurrency: 2 });
    const { gate, token } = await start();
    await gate.started();
    await bridge.call('job_cancel', { token });
    await saying(bridge, token, stops ? 'was stopped' : 'cannot stop a task');
    gate.open();
    expect([(await ended(bridge, token)).cancellation, gate.finished()]).toEqual(
      stops ? ['stopped', false] : ['too_late', true],
    );
  });
});

describe('a job with no result', () => {
  test.each([
    ['no backend', {}, { result_backend: null }],
    ['ignore_result', { ignore_result: true }, {}],
    ['task_ignore_result', {}, { task_ignore_result: true }],
  ])('by %s is queued, and nobody is told to poll or made to wait', async (_, options, settings) => {
    const { bridge, manifest, client } = await deploy(options, settings);
    const adaptive = await startBridge({ ...manifest, exposure: 'adaptive' });
    const { isError, reply } = await adaptive.call('job', { name: 'unused' });
    const { token } = reply;
    expect([isError, reply]).toEqual([
      false,
      { token, status: 'PENDING', tracked: false, message: expect.not.stringMatching(/job_|wait/) },
    ]);
    expect(adaptive.client.getInstructions() ?? '').toBe('');
    expect(
      (
        await bridge.client.callTool({ name: 'job_status', arguments: { token, wait: 45 } }, undefined, {
          timeout: 20_000,
        })
      ).structuredContent,
    ).toEqual(reply);
    expect((await bridge.call('job_result', { token, wait: 45 })).reply).toMatchObject({
      tracked: false,
      error: { code: 'unreadable_result' },
    });

    const tasks = legacyTasks(adaptive.client);
    expect((await tasks.result((await tasks.start('job')).task.taskId)).structuredContent).toMatchObject({
      tracked: false,
    });
    expect((await bridge.call('job_cancel', { token })).reply.cancellation).toBe('removed');
    expect(await client.llen('celery')).toBe(1);
  });

  test('that has already run is not looked for again and again', async () => {
    const { bridge, worker, start } = await deploy({ ignore_result: true });
    await worker();
    const { gate, token } = await start();
    gate.open();
    await until(() => gate.finished());
    await bridge.call('job_cancel', { token });
    expect((await saying(bridge, token, 'has probably run')).cancellation).toBe('requested');
  });

  test('can be stopped while it runs', async () => {
    const { bridge, worker, start } = await deploy({}, { result_backend: null });
    await worker({ backend: undefined });
    const { gate, token } = await start();
    await gate.started();
    await bridge.call('job_cancel', { token });
    expect(await ended(bridge, token)).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
  });
});

test('a countdown that reaches the visibility timeout is warned of', async () => {
  const celery = { ...onRedis(redis).celery, broker_transport_options: { visibility_timeout: 2 } };
  const bridge = await startBridge({
    celery,
    tools: { late: tool('add', { countdown: 5 }), soon: tool('add', { countdown: 1 }) },
  });
  await until(() => /late has a countdown.*more than once/.test(bridge.stderr()));
  expect(bridge.stderr()).not.toContain('soon has');
});
