import { log } from '../../src/common/log.js';
import { countCases, describeFailure } from './report.js';
import { World } from './world.js';

/** Runs one world after another, with seeds that count up, until the ledgers have had `jobs` jobs. */
async function simulate(jobs: number, firstSeed: number): Promise<boolean> {
  log.level = 'silent';
  const counts: Record<string, number> = {};
  const startedAt = performance.now();
  let seed = firstSeed;
  const failed = [];
  process.on('uncaughtExceptionMonitor', () => console.error(`Seed ${seed} ended the process.`));
  for (; (counts.jobs ?? 0) < jobs; seed++) {
    const world = await new World(seed).run();
    countCases(world, counts);
    const failure = describeFailure(world);
    if (failure && failed.push(seed) <= 3) console.error(`${failure}\n`);
  }
  for (const name of Object.keys(counts).sort()) console.log(`${String(counts[name]).padStart(9)}  ${name}`);
  const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
  const verdict = failed.length > 0 ? `Failed: ${failed.join(', ')}.` : 'Every guarantee held.';
  console.log(`Seeds ${firstSeed} to ${seed - 1}, in ${seconds} s. ${verdict}`);
  return failed.length === 0;
}

void simulate(Number(process.argv[2]), Number(process.argv[3])).then(
  (held) => (process.exitCode = held ? 0 : 1),
);
