import { expect, test } from '@jest/globals';
import { executions, runPython, startBridge, startRedis, startWorker, until } from '../support/index.js';
import { onRedis, run, start, tool } from '../support/polling.js';
import { celeryVersion, deploy, expectJobsToWork, runningJob, TOOLS } from '../support/redis-jobs.js';

test('separate prefixes, fanout_prefix, control_exchange and result_compression', async () => {
  const redis = await startRedis();
  const backendPrefix = (await celeryVersion()) >= 503 ? 'results' : undefined;
  const bridge = await deploy({
    broker_url: redis.url(),
    result_backend: redis.url(),
    broker_transport_options: { global_keyprefix: 'prod:', fanout_prefix: false },
    result_backend_transport_options: { global_keyprefix: backendPrefix },
    control_exchange: 'ops',
    result_compression: 'gzip',
  });
  await expectJobsToWork(bridge);

  const { token } = (await run(bridge, 'add', { x: 1, y: 2 })).reply;
  await start(bridge, 'parked');
  const admin = redis.client();
  expect(await admin.llen('prod:parked')).toBe(1);
  const keys = await admin.keys(`*${token}`);
  expect(keys.map((key) => key.replace(/(mcp-celery:|celery-task-meta-).*/, '$1')).sort()).toEqual(
    backendPrefix
      ? ['results_celery-task-meta-', 'results_mcp-celery:']
      : ['celery-task-meta-', 'prod:mcp-celery:'],
  );
});

test('with custom priority steps and separator, jobs run in the order of their steps', async () => {
  const redis = await startRedis();
  const { celery, worker } = onRedis(redis);
  const config = { broker_transport_options: { priority_steps: [0, 2, 5, 8], sep: ':' } };
  const priorities = [9, 7, 5, 2, 1, 0];
  const bridge = await startBridge({
    celery: { ...celery, ...config },
    tools: Object.fromEntries(priorities.map((priority) => [`p${priority}`, tool('add', { priority })])),
  });
  const sent = new Map<string, number>();
  for (const priority of priorities) sent.set(await start(bridge, `p${priority}`, { x: 1, y: 2 }), priority);
  const lists = ['celery', 'celery:2', 'celery:5', 'celery:8'];
  expect(await Promise.all(lists.map((list) => redis.client().llen(list)))).toEqual([2, 1, 2, 1]);

  await startWorker({ ...worker, config, concurrency: 1 });
  const order = () => executions().flatMap(({ id }) => sent.get(id) ?? []);
  await until(() => order().length === priorities.length);
  // Within one step, the first sent runs first.
  expect(order()).toEqual([1, 0, 2, 7, 5, 9]);
});

test("a topic exchange routes by the worker's binding, and other producers' results stay away", async () => {
  const redis = await startRedis();
  const { celery, worker } = onRedis(redis);
  const config = {
    task_default_queue: 'reports',
    task_default_exchange: 'work',
    task_default_exchange_type: 'topic',
    task_default_routing_key: 'report.#',
  };
  const routed = (task: string, routing_key: string) => tool(task, { exchange: 'work', routing_key });
  const tools = { ...TOOLS, gate: routed('gate', 'report.daily.eu'), lost: routed('add', 'mail.daily') };
  const [bridge] = await Promise.all([startBridge({ celery, tools }), startWorker({ ...worker, config })]);
  expect((await bridge.call('lost_start')).reply.error?.message).toContain('No queue is bound');

  const { gate, token } = await runningJob(bridge);
  const result = bridge.call('gate_result', { token, wait: 30 });
  const admin = redis.client();
  const channel = `celery-task-meta-${token}`;
  await until(async () => (await admin.pubsub('CHANNELS', 'celery-task-meta-*')).includes(channel));

  const send = `from fixture import app; print(app.send_task('add', (1, 2), queue='reports').id)`;
  const env = { CELERY_BROKER_URL: worker.broker, FIXTURE_CONFIG: JSON.stringify(config) };
  const foreign = `celery-task-meta-${(await runPython(send, { env })).trim()}`;
  const results = redis.client(1);
  const stored = await until(() => results.get(foreign));
  expect(await admin.publish(foreign, stored)).toBe(0);

  gate.open();
  expect((await result).reply.result).toBe('opened');
});
