import assert from 'node:assert/strict';
import { until } from '../../scripts/lib/until.js';
import { python as pythonClient } from './implementations.js';
import { median, table } from './measure.js';

const SIZES = [100, 1000];
const ROUNDS = 3;
/** Jobs left queued at once, so that the heap per job stands out from the noise. */
const PARKED = 10;

const members = { task: 'echo', each: { $arg: 'names' }, kwargs: { user_id: { $item: true } } };
const CASES = [
  { label: 'a chord', joined: true, keys: { workflow: { chain: [members, { task: 'count' }] } } },
  { label: 'a last group', joined: false, keys: { workflow: members } },
  {
    label: 'a last group, by callback',
    keys: { workflow: members, callback: 'result', ignore_result: true },
  },
];
const input_schema = { type: 'object', properties: { names: { type: 'array' } } };

async function traffic({ info }) {
  return (await info('stats', 'total_net_input_bytes')) + (await info('stats', 'total_net_output_bytes'));
}

/** The milliseconds that `work` says it took, and the kilobytes that Redis received and sent meanwhile. */
async function cost(bench, work) {
  const [before, ms, after] = [await traffic(bench), await work(), await traffic(bench)];
  return { ms, kB: (after - before) / 1000 };
}

async function timed(bridge, names, joined) {
  const began = performance.now();
  const { result } = await bridge.call('run', { names });
  const took = performance.now() - began;
  assert.deepEqual(result, joined ? names.length : names);
  return took;
}

/** The kilobytes of live heap for each job that is awaited while its first message lies in a queue. */
async function heapPerJob(bench, bridge, names) {
  const [, before] = await bridge.megabytes();
  const tokens = [];
  for (let n = 0; n < PARKED; n++) tokens.push((await bridge.call('parked', { names })).token);
  const longPolls = tokens.map((token) => bridge.call('job_status', { token, wait: 45 }));
  const subscribed = async () => (await bench.redis.pubsub('CHANNELS', 'celery-task-meta-*')).length;
  await until(async () => (await subscribed()) >= PARKED * names.length);
  const [, after] = await bridge.megabytes();
  for (const token of tokens) await bridge.call('job_cancel', { token });
  for (const { status } of await Promise.all(longPolls)) assert.equal(status, 'CANCELLED');
  return ((after - before) * 2 ** 20) / 1000 / PARKED;
}

export async function workflows(bench) {
  const python = pythonClient(bench);
  const rows = [];
  for (const { label, joined, keys } of CASES) {
    for (const size of SIZES) {
      const names = Array.from({ length: size }, (_, n) => String(n));
      const run = { input_schema, wait: 45, ...keys };
      const bridge = await bench.bridgeWithHeapProbe({
        tools: { run, parked: { ...run, queue: 'parked', wait: 0 } },
      });
      const [ours, theirs] = [[], []];
      await timed(bridge, names.slice(0, SIZES[0]), joined);
      const cpuBefore = bridge.cpuMs();
      for (let round = 0; round < ROUNDS; round++) {
        ours.push(await cost(bench, () => timed(bridge, names, joined)));
        if (!keys.callback) theirs.push(await cost(bench, () => python.workflow(size, joined)));
      }
      const cpuMs = (bridge.cpuMs() - cpuBefore) / ROUNDS;
      const heap = await heapPerJob(bench, bridge, names);
      const both = (key) => [ours, theirs].map((runs) => median(runs.map((it) => it[key])) ?? '');
      rows.push([label, size, ...both('ms'), cpuMs, heap, ...both('kB')]);
      await bridge.stop();
      await bench.clear();
    }
  }
  await python.stop();
  table(
    'Workflows, from call to result',
    ['', 'members', 'ms', "Python's ms", 'ms of CPU', 'kB of live heap', 'kB through Redis', "Python's kB"],
    rows,
  );
}
