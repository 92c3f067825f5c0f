import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { jobsOf } from '../support/adaptive-jobs.js';
import { callbackManifest } from '../support/callback-suite.js';
import { sharedDir } from '../support/fixture.js';
import { executions, runPython, startBridge, startRedis, startWorker, until } from '../support/index.js';
import type { Bridge, RedisServer, WorkerOptions } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { tool } from '../support/polling.js';
import { checkWith, doctorProblems, initWith } from '../support/project.js';
import { startRabbit } from '../support/rabbitmq.js';
import { celeryVersion } from '../support/redis-jobs.js';

const EAGER = { task_always_eager: true };
const NO_DEFAULT_QUEUE = { task_queues: { work: {} }, task_create_missing_queues: false };
const STRICT = { ...NO_DEFAULT_QUEUE, task_default_queue: 'work' };

let redis: RedisServer;
let db = 0;
beforeAll(async () => {
  redis = await startRedis();
});

/** A bridge whose tools take this route, and a worker with no result backend. */
async function deploy(options: Partial<WorkerOptions>, route: object = {}) {
  const { broker = redis.url(db++) } = options;
  const tools = {
    add: tool('add', { wait: 0, ...route }),
    fail: tool('fail_and_clean', { wait: 0, ...route }),
  };
  const manifest = callbackManifest({ broker_url: broker }, { tools });
  const [bridge, worker] = await Promise.all([
    startBridge(manifest),
    startWorker({ app: 'callbacks_app', concurrency: 1, ...options, broker }),
  ]);
  return { bridge, worker, manifest, broker };
}

async function expectUnharmed(bridge: Bridge) {
  const { start, ended } = jobsOf(bridge);
  expect((await ended(await start('add', { x: 1, y: 2 }))).status).toBe('COMPLETED');
  const token = await start('fail');
  expect((await ended(token)).status).toBe('FAILED');
  await until(() => existsSync(join(sharedDir(), `${token}.on_failure`)));
}

async function expectRefused({ bridge, manifest }: { bridge: Bridge; manifest: object }, cause: string) {
  const before = executions().length;
  expect((await bridge.call('fail', {})).reply).toEqual({
    error: { code: 'unavailable', message: expect.stringMatching(`^Nothing was sent.*${cause}`) },
  });
  expect(await doctorProblems(manifest)).toEqual([expect.stringMatching(`^error callbacks: .*${cause}`)]);
  expect(executions()).toHaveLength(before);
}

async function expectNoCallbackWritten(flags: string[], env: NodeJS.ProcessEnv, cause: string) {
  const { manifest, stdout } = await initWith(flags, env);
  expect(manifest.tools.add.task).toBe('add');
  expect([manifest.callback, manifest.tools.ignored.callback]).toEqual([undefined, undefined]);
  expect(stdout).toMatch(new RegExp(`not tracked.*${cause}`));
}

const appWith = (config: object) => ({
  FIXTURE_CONFIG: JSON.stringify(config),
  CELERY_BROKER_URL: redis.url(15),
});

describe('task_always_eager', () => {
  test('a start is refused until the worker is restarted without it', async () => {
    const deployed = await deploy({ config: EAGER });
    const { bridge, worker, broker } = deployed;
    await expectRefused(deployed, 'task_always_eager on');
    await expectNoCallbackWritten(['--from-workers'], { CELERY_BROKER_URL: broker }, 'task_always_eager on');

    await worker.stop();
    await startWorker({ app: 'callbacks_app', broker });
    await until(async () => !(await bridge.call('add', { x: 1, y: 2 })).isError, 30_000);
    await expectUnharmed(bridge);
  });

  test('init writes no callback, and init --check fails a manifest that has one', async () => {
    await expectNoCallbackWritten(['-A', 'callbacks_app'], appWith(EAGER), 'task_always_eager on');
    const { manifest } = await initWith(['-A', 'callbacks_app'], appWith({}));
    expect(manifest.callback).toBe('status');
    expect(await checkWith(manifest, 'callbacks_app', appWith(EAGER))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('task_always_eager on'),
    });
  });

  test.each([
    ['the old name', { config: { CELERY_ALWAYS_EAGER: true } }],
    ["Django's namespace", { env: { DJANGO_STYLE: 'CELERY_TASK_ALWAYS_EAGER' } }],
  ])('is found under %s', async (_, options) => {
    await expectRefused(await deploy(options), 'task_always_eager on');
  });

  test("the old name in Django's namespace, which only some versions honour, counts only there", async () => {
    const env = { DJANGO_STYLE: 'CELERY_ALWAYS_EAGER' };
    const eager = await runPython('from callbacks_app import app\nprint(app.conf.task_always_eager)', {
      env,
    });
    const deployed = await deploy({ env });
    if (eager.trim() === 'True') await expectRefused(deployed, 'task_always_eager on');
    else await expectUnharmed(deployed.bridge);
  });

  test("refuses a workflow with a step on that worker, and no other queue's jobs", async () => {
    const { bridge, manifest, broker } = await deploy({});
    await startWorker({ app: 'callbacks_app', broker, config: EAGER, queues: ['eager'] });
    await expectUnharmed(bridge);
    const chain = [
      { task: 'add', args: [1, 2] },
      { task: 'identity', queue: 'eager' },
    ];
    const withWorkflow = { ...manifest, tools: { fail: { workflow: { chain } } } };
    const refused = { bridge: await startBridge(withWorkflow), manifest: withWorkflow };
    await expectRefused(refused, 'task_always_eager on');
  });

  describeWith(['rabbitmq'])('on RabbitMQ', () => {
    test('a start is refused', async () => {
      const broker = (await startRabbit()).url();
      await expectRefused(await deploy({ broker, config: EAGER }), 'task_always_eager on');
    });
  });
});

describe('task_create_missing_queues off', () => {
  test('a missing default queue refuses a start before Celery 5.7, and is harmless from then on', async () => {
    const deployed = await deploy({ config: NO_DEFAULT_QUEUE }, { queue: 'work' });
    const env = appWith({ ...NO_DEFAULT_QUEUE, task_routes: { '*': 'work' } });
    if ((await celeryVersion()) >= 507) {
      await expectUnharmed(deployed.bridge);
      expect(await doctorProblems(deployed.manifest)).toEqual([]);
      expect((await initWith(['-A', 'callbacks_app'], env)).manifest.callback).toBe('status');
      return;
    }
    const cause = 'no queue "celery"';
    await expectRefused(deployed, cause);
    await expectNoCallbackWritten(['-A', 'callbacks_app'], env, cause);
    await expectNoCallbackWritten(['--from-workers'], { CELERY_BROKER_URL: deployed.broker }, cause);
  });

  test('a callback names the queue that the worker consumes, if it does not know that of the tool', async () => {
    const route = { queue: 'unknown', exchange: 'work', routing_key: 'work' };
    const config = { ...STRICT, task_queues: { work: { exchange: 'work', routing_key: 'work' } } };
    await expectUnharmed((await deploy({ config }, route)).bridge);
  });

  test('a catch-all route to a missing queue refuses a start', async () => {
    const config = { ...STRICT, task_routes: { '*': { queue: 'gone' } } };
    await expectRefused(await deploy({ config }, { queue: 'work' }), 'no queue "gone"');
  });
});

test('init writes no callback for an app whose router raises for an unknown task', async () => {
  const env = appWith({ task_routes: ['callbacks_app.strict_router'] });
  await expectNoCallbackWritten(['-A', 'callbacks_app'], env, 'router raises NotRegistered');
});
