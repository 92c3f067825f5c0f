import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../../scripts/lib/until.js';
import { table } from '../measure.js';
import { fillQueue, startPrivateRedis, deployment } from './deployment.js';

const ETA_TASKS = 10_000;
const WAIT = 20;
const KOMBU_KEYS = /^(_kombu\.|unacked)/;

export async function missing(bench, scope) {
  const { server, redis } = await startPrivateRedis(scope);
  const servers = deployment(bench, scope, server.url());
  const [bridge] = await Promise.all([servers.bridge(), servers.worker()]);
  await fillQueue(redis, 'celery', ETA_TASKS, new Date(Date.now() + 3_000_000).toISOString());
  await until(async () => (await redis.hlen('unacked')) === ETA_TASKS, 120_000);

  const replies = [];
  const monitor = await redis.monitor();
  scope.defer(() => monitor.disconnect());
  monitor.on('monitor', (_time, [command, key, text]) => {
    if (/^lpush$/i.test(command) && key.endsWith('.reply.celery.pidbox') && text) replies.push(text.length);
  });
  const token = await bridge.start('parked');
  await redis.del('parked');
  assert.equal((await bridge.call('job_status', { token, wait: WAIT })).status, 'PENDING');
  // Waits for late replies.
  await sleep(3000);
  assert.ok(replies.length > 0);

  const withoutExpiry = [];
  for (const key of await redis.keys('*'))
    if (!KOMBU_KEYS.test(key) && (await redis.ttl(key)) === -1) withoutExpiry.push(key);
  table(
    `One missing job, awaited for ${WAIT} s, while a worker holds 10,000 ETA tasks`,
    ['answers', 'bytes in all', 'bytes of the largest', 'keys with no expiry'],
    [[replies.length, replies.reduce((sum, size) => sum + size), Math.max(...replies), withoutExpiry.length]],
  );
  if (withoutExpiry.length > 0) console.log(`\nSuch as ${withoutExpiry.slice(0, 3).join(', ')}.`);
}
