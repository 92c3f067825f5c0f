import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { until } from '../../../scripts/lib/until.js';
import { median, table } from '../measure.js';
import {
  waitUntilStarted,
  startPrivateRedis,
  waitUntilReceived,
  deployment,
  timeCancel,
} from './deployment.js';
import { startFakeWorkers } from './fake-workers.js';

const [REAL, ALL] = [3, 200];
const ROUND_TRIP_MS = 20;
const ROUNDS = 5;

/** The URL of a proxy to a Redis on loopback, which holds each chunk back for half of the round trip. */
async function startLatencyProxy(scope, port) {
  const sockets = [];
  function forward(from, to) {
    sockets.push(from);
    from.on('data', (chunk) => setTimeout(() => to.write(chunk), ROUND_TRIP_MS / 2));
    from.on('close', () => setTimeout(() => to.destroy(), ROUND_TRIP_MS / 2));
    from.on('error', () => {});
  }
  const proxy = createServer({ noDelay: true }, (client) => {
    const target = connect({ host: '127.0.0.1', port, noDelay: true });
    forward(client, target);
    forward(target, client);
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  scope.defer(() => (sockets.forEach((socket) => socket.destroy()), proxy.close()));
  return `redis://127.0.0.1:${proxy.address().port}/0`;
}

export async function manyWorkers(bench, scope) {
  const { server, redis } = await startPrivateRedis(scope);
  const url = await startLatencyProxy(scope, server.port);
  const servers = deployment(bench, scope, url);
  const workers = await Promise.all(Array.from({ length: REAL }, servers.worker));
  const revokedAt = await startFakeWorkers(scope, url, workers[0].name, ALL - REAL);

  const rows = [];
  for (const [what, tool, prepare, ends] of [
    ['running', 'nap', (token) => waitUntilStarted(workers, token), true],
    ['queued', 'parked', () => {}, true],
    ['held for its countdown', 'delayed', (token) => waitUntilReceived(workers, token), false],
    ['missing, so that every worker must answer', 'parked', () => redis.del('parked'), false],
  ]) {
    const times = [];
    const bridge = await servers.bridge();
    await bridge.call('lag', { sent_ms: 0 });
    for (let round = 0; round < ROUNDS; round++) {
      const token = await bridge.start(tool);
      await prepare(token);
      const { began, ended } = await timeCancel(bridge, token, ends);
      times.push(ended ?? (await until(() => revokedAt.get(token))) - began);
    }
    await bridge.stop();
    rows.push([what, ends ? 'it is CANCELLED' : 'the workers are told', median(times), Math.max(...times)]);
  }
  table(
    `A cancel with ${ALL} workers, ${REAL} of them real, at a round trip of ${ROUND_TRIP_MS} ms to Redis`,
    ['the job is', 'until', 'median ms', 'slowest'],
    rows,
  );
}
