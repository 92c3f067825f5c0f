import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { stringify } from 'yaml';
import { startRedis } from '../../scripts/lib/redis.js';
import { until } from '../../scripts/lib/until.js';
import { overStdio } from './client.js';
import {
  bridge as plainBridge,
  bridgeByCallback,
  bridgeOverHttp,
  python as pythonClient,
} from './implementations.js';
import { inFlight, median, percentile, roundTrips, table } from './measure.js';
import { CLI, input_schema, PEERS } from './setup.js';

const startUnconsumed = async (bridge, count) =>
  (await inFlight(count, async () => (await bridge.call('parked', { user_id: 'u' })).token)).results;
const subscribed = async ({ redis }, token) =>
  (await redis.pubsub('NUMSUB', `celery-task-meta-${token}`))[1] > 0;

export async function push(bench) {
  const bridge = await bench.bridge({ notifications: true });
  const times = [];
  for (let n = 0; n < 2000; n++) {
    const { task } = await bridge.request('tools/call', {
      name: 'parked',
      arguments: { user_id: 'u' },
      task: {},
    });
    await until(() => subscribed(bench, task.taskId));
    const notified = new Promise((resolve) => (bridge.onNotification = resolve));
    const began = performance.now();
    void bench.finish(task.taskId);
    const { params } = await notified;
    if (n >= 1000) times.push(performance.now() - began);
    assert.deepEqual([params.taskId, params.status], [task.taskId, 'completed']);
  }
  await bridge.stop();
  table(
    'Result written to client notified',
    ['median ms', 'p99 ms'],
    [[median(times), percentile(times, 0.99)]],
  );
}

export async function waiting(bench) {
  const rows = [];
  for (const count of [1, 10_000, 100_000]) {
    await bench.clear();
    const others = await bench.info('clients', 'connected_clients');
    const bridge = await bench.bridgeWithHeapProbe({ max_wait: 600 });
    const tokens = await startUnconsumed(bridge, count);
    const longPolls = [];
    for (const [n, token] of tokens.entries()) {
      longPolls.push(bridge.call('job_status', { token, wait: 600 }));
      if (n % 1000 === 999) await bridge.request('ping');
    }
    await until(() => subscribed(bench, tokens.at(-1)), 40_000);
    await sleep(2000);
    const connections = (await bench.info('clients', 'connected_clients')) - others;
    const megabytes = await bridge.megabytes();
    await inFlight(count, (n) => bench.finish(tokens[n]));
    assert.deepEqual(
      (await Promise.all(longPolls)).map(({ result }) => result),
      tokens,
    );
    const each = rows.length > 0 ? ((megabytes[1] - rows[0][2]) * 1024) / count : '';
    rows.push([count, ...megabytes, each, connections]);
    await bridge.stop();
  }
  table(
    'Jobs awaited at once, one held call each',
    ['jobs', 'MB resident', 'MB live heap', 'kB for each', 'Redis connections'],
    rows,
  );
}

export async function startup({ scope, env }) {
  async function time(args, count) {
    const began = performance.now();
    const client = await overStdio(scope, process.execPath, args, { env }).initialize();
    const { tools } = await client.request('tools/list');
    const took = performance.now() - began;
    assert.ok(tools.length >= count);
    await client.stop();
    return took;
  }
  const rows = [];
  for (const [count, format] of [
    [10, 'yaml'],
    [1000, 'yaml'],
    [1000, 'json'],
  ]) {
    const tools = Object.fromEntries(
      Array.from({ length: count }, (_, n) => [`tool${n}`, { description: 'A tool.', input_schema }]),
    );
    const manifest = { exposure: 'adaptive', tools };
    const path = join(scope.tempDir(), `tasks.${format}`);
    writeFileSync(
      path,
      format === 'json'
        ? JSON.stringify(manifest, null, 2)
        : stringify(manifest, { aliasDuplicateObjects: false }),
    );
    const [ours, bare] = [[], []];
    for (let round = 0; round < 11; round++) {
      ours.push(await time([CLI, 'serve', '--manifest', path], count));
      bare.push(await time([join(PEERS, 'bare-server.js'), String(count)], count));
    }
    rows.push([count, format, median(ours), median(bare), median(ours) / median(bare)]);
  }
  table(
    'Start-up to tool list, median',
    ['tools', 'manifest', 'the bridge, ms', 'a bare SDK server, ms', '×'],
    rows,
  );
}

export async function churn(bench) {
  await bench.clear();
  const bridge = await bench.bridgeWithHeapProbe({
    tools: { parked: { input_schema, queue: 'parked', wait: 0, result_ttl: 10 } },
  });
  const entries = () => bench.redis.zcard('mcp-celery:mcp-celery:due');
  const rows = [];
  for (let done = 2000; done <= 200_000; done += 2000) {
    const tokens = await startUnconsumed(bridge, 2000);
    await bench.redis.del('parked');
    const longPolls = tokens.map((token) => bridge.call('job_status', { token, wait: 45 }));
    await inFlight(tokens.length, (n) => bench.finish(tokens[n]));
    assert.deepEqual(
      (await Promise.all(longPolls)).map(({ result }) => result),
      tokens,
    );
    if (done % 40_000 === 0) rows.push([done, ...(await bridge.megabytes()), await entries()]);
  }
  await until(async () => (await entries()) === 0, 90_000);
  rows.push(['all expired', ...(await bridge.megabytes()), (await bench.redis.keys('mcp-celery:*')).length]);
  await bridge.stop();
  table(
    'Jobs that end and expire after ten seconds',
    ['jobs so far', 'MB resident', 'MB live heap', 'ledger entries'],
    rows,
  );
}

/** Counted on a Redis of its own, with no worker, since an idle worker polls too. */
async function idleCommands(bench) {
  const url = (await startRedis(bench.scope)).url(0);
  const redis = new Redis(url);
  const bridge = await bench.bridge({}, { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url });
  const [token] = await startUnconsumed(bridge, 1);
  assert.equal((await bridge.call('job_cancel', { token })).status, 'CANCELLED');
  const count = async () => Number(/total_commands_processed:(\d+)/.exec(await redis.info('stats'))[1]);
  await sleep(5000);
  const [before, , after] = [await count(), await sleep(60_000), await count()];
  await Promise.all([bridge.stop(), redis.quit()]);
  return after - before - 1;
}

export async function sharing(bench) {
  const { redis, info, finish } = bench;
  await bench.clear();
  const cost = async (count, work) => {
    const read = () =>
      Promise.all([
        info('stats', 'total_commands_processed'),
        info('cpu', 'used_cpu_user'),
        info('cpu', 'used_cpu_sys'),
      ]);
    const [before, , after] = [await read(), await work(), await read()];
    // The first reading counts its own three commands.
    return [
      (after[0] - before[0] - 3) / count,
      ((after[1] + after[2] - before[1] - before[2]) * 1e6) / count,
    ];
  };
  const idle = await idleCommands(bench);
  const python = pythonClient(bench);
  const jobs = async (name, it) => {
    const figures = await cost(1000, () => it.roundTrips?.(1000) ?? roundTrips(it.echo, 1000));
    await it.stop();
    return [name, ...figures];
  };
  const rows = [
    await jobs("a job through Python's client", python),
    await jobs('a job through the bridge', await plainBridge(bench)),
    await jobs('the same over HTTP, with limits', await bridgeOverHttp(bench)),
    await jobs('the same by callback', await bridgeByCallback(bench)),
    ['a minute of a bridge with no open job', idle, ''],
  ];
  const bridge = await bench.bridge();
  const tokens = await startUnconsumed(bridge, 1000);
  const longPolls = Promise.all(tokens.map((token) => bridge.call('job_status', { token, wait: 45 })));
  rows.push(['a second of 1,000 awaited jobs', ...(await cost(5, () => sleep(5000)))]);
  let received = 0;
  await inFlight(20_000, async (n) => (received += (await finish(`other-${n}`))[1][1]));
  await Promise.all([longPolls, ...tokens.map(finish)]);
  await Promise.all([bridge.stop(), redis.del('parked')]);
  table("What Redis does, the worker's part included", ['', 'commands', 'µs of CPU'], rows);
  console.log(`\nOf 20,000 results of other producers, the bridge received ${received}.`);
  assert.equal(received, 0);
}
