import assert from 'node:assert/strict';
import { until } from '../../../scripts/lib/until.js';
import { table } from '../measure.js';
import { waitUntilStarted, fillQueue, startPrivateRedis, deployment, timeCancel } from './deployment.js';

const QUEUED = 1_000_000;

export async function backlog(bench, scope) {
  const { server, redis } = await startPrivateRedis(scope);
  const servers = deployment(bench, scope, server.url());
  const [bridge, worker] = await Promise.all([servers.bridge(), servers.worker()]);
  const running = await bridge.start('nap');
  await waitUntilStarted([worker], running);
  // These take up the worker's prefetch, so that the next job is the oldest in the queue.
  await fillQueue(redis, 'celery', 4);
  await until(async () => (await redis.llen('celery')) === 0);
  const oldest = await bridge.start('nap');
  await fillQueue(redis, 'celery', QUEUED / 2);
  const middle = await bridge.start('nap');
  await fillQueue(redis, 'celery', QUEUED / 2);
  const newest = await bridge.start('nap');
  await redis.config('SET', 'slowlog-log-slower-than', 100, 'slowlog-max-len', 100_000);

  const cpuMs = async () =>
    [...(await redis.info('cpu')).matchAll(/^used_cpu_(?:user|sys):([\d.]+)/gm)].reduce(
      (sum, [, it]) => sum + it * 1000,
      0,
    );
  const rows = [];
  // The running job is last, since its end lets the worker take another.
  for (const [what, token] of Object.entries({ newest, oldest, middle, running })) {
    await redis.slowlog('RESET');
    const before = await cpuMs();
    const { answered, ended, cancellation } = await timeCancel(bridge, token);
    const used = (await cpuMs()) - before;
    assert.equal(cancellation, token === running ? 'stopped' : 'removed');
    const [[, , micros = 0, [command] = ['']] = []] = (await redis.slowlog('GET', -1))
      .filter(([, , , [name]]) => name !== 'slowlog')
      .sort((a, b) => b[2] - a[2]);
    rows.push([what, answered, ended, used, micros / 1000, command]);
  }
  table(
    'A cancel with 1,000,000 messages queued on Redis',
    ['the job', 'answered, ms', 'CANCELLED, ms', "Redis's CPU, ms", 'longest block, ms', 'by'],
    rows,
  );
}
