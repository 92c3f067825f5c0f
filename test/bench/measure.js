import assert from 'node:assert/strict';

export const IN_FLIGHT = 64;

export function percentile(values, fraction) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * fraction))];
}

export const median = (values) => percentile(values, 0.5);

/** Milliseconds for each of `count` calls, one after another. `echo` must give its argument back. */
export async function roundTrips(echo, count) {
  const times = [];
  for (let n = 0; n < count; n++) {
    const began = performance.now();
    const result = await echo(String(n));
    times.push(performance.now() - began);
    assert.equal(result, String(n));
  }
  return times;
}

/** Runs `work` for 0 to `count`, with a fixed number in flight. Gives the results and the rate. */
export async function inFlight(count, work) {
  const results = [];
  let next = 0;
  const began = performance.now();
  const runNext = async () => {
    while (next < count) {
      const n = next++;
      results[n] = await work(n);
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, runNext));
  return { results, perSecond: (count * 1000) / (performance.now() - began) };
}

export const formatCell = (cell) =>
  typeof cell === 'number' ? cell.toLocaleString('en', { maximumSignificantDigits: 3 }) : cell;

export function table(title, header, rows) {
  const lines = [header, header.map(() => '---'), ...rows].map(
    (cells) => `| ${cells.map(formatCell).join(' | ')} |`,
  );
  console.log(`\n${title}\n\n${lines.join('\n')}`);
}
