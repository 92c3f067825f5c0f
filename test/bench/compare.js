import assert from 'node:assert/strict';
import { until } from '../../scripts/lib/until.js';
import { inFlight, median, percentile, roundTrips, formatCell, table } from './measure.js';

const RUNS = Number(process.env.BENCH_RUNS ?? 5);
const TURNS = 5;
const WARM_UP_TURNS = 10;

const timeCalls = (client, count) => client.roundTrips?.(count) ?? roundTrips(client.echo, count);

async function timeStarts(client, count, purge) {
  const { results, perSecond } = client.starts
    ? { perSecond: await client.starts(count) }
    : await inFlight(count, (n) => client.start(String(n)));
  if (results) assert.equal(new Set(results.filter(Boolean)).size, count);
  if (client.ownQueue) return perSecond;
  // Python's client does not wait for RabbitMQ, so its last messages may still be on their way.
  let queued = 0;
  await until(async () => (queued += await purge()) >= count);
  assert.equal(queued, count);
  return perSecond;
}

/** One run, with new processes. The clients take turns, so that a slow period on the machine affects them all. */
async function run(bench, entries, purge) {
  const clients = [];
  for (const { open } of entries) clients.push(await open());
  const times = entries.map(() => []);
  for (const [index, { calls }] of entries.entries()) await timeCalls(clients[index], calls * WARM_UP_TURNS);
  for (let turn = 0; turn < TURNS; turn++)
    for (const [index, { calls }] of entries.entries())
      times[index].push(...(await timeCalls(clients[index], calls)));
  const scores = [];
  for (const [index, { starts }] of entries.entries()) {
    await bench.clear();
    const rate = starts && (await timeStarts(clients[index], starts, purge));
    await clients[index].stop();
    scores.push({ ms: median(times[index]), p99: percentile(times[index], 0.99), rate });
  }
  await bench.clear();
  return scores;
}

const spread = (values) => ({ median: median(values), low: Math.min(...values), high: Math.max(...values) });
const ratioText = ({ median, low, high }) =>
  `${formatCell(median)} × (${formatCell(low)} to ${formatCell(high)})`;

/**
 * An entry has a `name`, `open` to start it, its `calls` in a turn and its `starts`. Ratios are to the first entry of
 * the same run. `purge` empties the queue that started jobs wait in, and returns how many it held. Returns the median
 * and range of each ratio.
 */
export async function compare(bench, title, entries, purge) {
  const runs = [];
  while (runs.length < RUNS) runs.push(await run(bench, entries, purge));
  const rows = entries.map(({ name }, index) => {
    const figure = (key) =>
      runs[0][index][key] && {
        value: median(runs.map((scores) => scores[index][key])),
        ...spread(runs.map((scores) => scores[index][key] / scores[0][key])),
      };
    return { name, ms: figure('ms'), p99: figure('p99'), rate: figure('rate') };
  });
  table(
    `${title}. The median of ${RUNS} runs, with their range.`,
    ['', 'call to result, ms', 'ratio', 'p99, ms', 'ratio', 'starts a second', 'ratio'],
    rows.map(({ name, ms, p99, rate }, index) => [
      name,
      ...[ms, p99, rate].flatMap((figure) =>
        figure ? [figure.value, index === 0 ? '' : ratioText(figure)] : ['', ''],
      ),
    ]),
  );
  return rows;
}
