import { ScriptError } from '../../../scripts/lib/command.js';
import { Scope } from '../../../scripts/lib/scope.js';
import { backlog } from './backlog.js';
import { cancelled } from './cancelled.js';
import { manyWorkers } from './many-workers.js';
import { missing } from './missing.js';

const CASES = { cancelled, missing, crowd: manyWorkers, backlog };

/** What locating and cancelling jobs costs workers and brokers. Each case has its own servers; BENCH_CASES chooses some. */
export async function workers(bench) {
  for (const name of process.env.BENCH_CASES?.split(',') ?? Object.keys(CASES)) {
    if (!CASES[name]) throw new ScriptError(`Choose BENCH_CASES from: ${Object.keys(CASES).join(', ')}.`);
    const scope = new Scope();
    try {
      await CASES[name](bench, scope);
    } finally {
      await scope.close();
    }
  }
}
