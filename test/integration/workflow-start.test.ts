import { expect, test } from '@jest/globals';
import { jobsOf } from '../support/adaptive-jobs.js';
import { executions, startBridge, startRedis, startWorker, until } from '../support/index.js';
import { startProxy } from '../support/proxy.js';

const doubles = { task: 'add', each: [1, 2, 3], args: [{ $item: true }, { $item: true }] };

test('a start that the broker refuses leaves nothing, and one in doubt says so and runs whole, once', async () => {
  const redis = await startRedis();
  const [admin, proxy] = [redis.client(), await startProxy(redis.port)];
  const bridge = await startBridge({
    celery: { broker_url: `redis://127.0.0.1:${proxy.port}/0`, result_backend: redis.url(1) },
    state_url: 'memory://',
    exposure: 'adaptive',
    // Were the refused members still counted, the second start would be past this.
    limits: { max_unfinished_jobs: 3 },
    tools: { sum: { workflow: { chain: [doubles, { task: 'total' }] }, wait: 0 } },
  });

  await admin.config('SET', 'maxmemory', '1');
  expect((await bridge.call('sum')).reply).toEqual({
    error: expect.objectContaining({ code: 'unavailable' }),
  });
  await admin.config('SET', 'maxmemory', '0');
  // The bridge may be asking the workers for their tasks, as it does soon after its start.
  const keys = (await admin.keys('*')).filter((key) => !key.includes('pidbox'));
  expect([keys, (await bridge.call('job_list')).reply.jobs]).toEqual([[], []]);

  // Only the answer to the message is to be lost, and not that to a check of the connection before it.
  await admin.call('CLIENT', 'PAUSE', 30_000, 'WRITE');
  const sending = bridge.call('sum');
  await until(async () => (await admin.info('clients')).includes('blocked_clients:1'));
  proxy.dropReplies();
  await admin.call('CLIENT', 'UNPAUSE');
  await until(() => admin.llen('celery'));
  proxy.thaw();
  proxy.cut();
  const { token, message } = (await sending).reply;
  expect([message, await admin.llen('celery')]).toEqual([expect.stringMatching(/may or may not/), 1]);

  await startWorker({ app: 'canvases', broker: redis.url(0), backend: redis.url(1) });
  expect(await jobsOf(bridge).ended(token!)).toEqual({ token, status: 'COMPLETED', result: 12 });
  const ran = executions().flatMap(({ task }) => (task.startsWith('celery.') ? [] : task));
  expect(ran).toEqual(['add', 'add', 'add', 'total']);
});
