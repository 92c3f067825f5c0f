import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'amqplib';
import { startRabbitNode } from '../../../scripts/lib/rabbitmq.js';
import { inFlight, median, table } from '../measure.js';
import { RABBITMQ, rabbitBinary } from '../setup.js';
import { deployment } from './deployment.js';

const SPAN_MS = 10_000;

const cpuMs = (pid) => Number(readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6;

/** The percentage of a core that a process uses over the next ten seconds. */
async function cpuPercent(pid) {
  const [before, began] = [cpuMs(pid), performance.now()];
  await sleep(SPAN_MS);
  return ((cpuMs(pid) - before) * 100) / (performance.now() - began);
}

/** Milliseconds from sending to starting, for jobs that do not wait for each other. */
function startDelays(producer) {
  const one = async (_, n) => {
    await sleep(n * 100);
    return (await producer.call('lag', { sent_ms: Date.now() })).result ?? Infinity;
  };
  return Promise.all(Array.from({ length: 21 }, one));
}

/** Measures cancels that stay unconfirmed: RabbitMQ cannot remove a message, and no worker consumes this queue. */
export async function cancelled(bench, scope) {
  if (!existsSync(RABBITMQ)) return console.log('\nSKIPPED RabbitMQ: apt-get install rabbitmq-server');
  const { url } = await startRabbitNode(scope, rabbitBinary);
  const connection = await connect(url());
  await (await connection.createChannel()).assertQueue('parked');
  await connection.close();

  const rows = [];
  for (const count of [0, 200, 500]) {
    const servers = deployment(bench, scope, url(), `db+sqlite:///${scope.tempDir()}/results.db`);
    const [worker, bridge, producer] = await Promise.all([
      servers.worker(),
      servers.bridge(),
      servers.bridge(),
    ]);
    await producer.call('lag', { sent_ms: 0 });
    const { results: tokens } = await inFlight(count, () => bridge.start('parked'));
    const cancels = Promise.all(tokens.map((token) => bridge.call('job_cancel', { token })));
    const [first, next] = [await cpuPercent(worker.pid), await cpuPercent(worker.pid)];
    rows.push([count, first, next, median(await startDelays(producer))]);
    for (const { cancellation } of await cancels) assert.equal(cancellation, 'requested');
    await Promise.all([worker.kill(), bridge.stop(), producer.stop()]);
  }
  table(
    'A worker on another queue, with cancelled jobs queued on RabbitMQ and results in SQLite',
    ['cancelled jobs', '% of a core, first 10 s', 'next 10 s', 'then its own jobs start after, median ms'],
    rows,
  );
}
