// Usage: npm run test:simulation -- JOBS [SEED]. It runs outside Jest, which would be several times slower.
import { join } from 'node:path';
import { main, run, ScriptError } from '../../scripts/lib/command.js';
import { ensureNodeModules } from '../../scripts/lib/node-setup.js';
import { root } from '../../scripts/lib/paths.js';
import { Scope } from '../../scripts/lib/scope.js';

await main(async () => {
  const [jobs = '10000', seed = '1', ...rest] = process.argv.slice(2);
  if (rest.length > 0 || !/^[1-9]\d*$/.test(jobs) || !/^\d+$/.test(seed))
    throw new ScriptError('Usage: npm run test:simulation -- JOBS [SEED]. Both are whole numbers.');
  ensureNodeModules();
  const { build } = await import('esbuild');
  const scope = new Scope();
  try {
    const outfile = join(scope.tempDir(), 'simulation.cjs');
    const entryPoints = [join(root, 'test', 'simulation', 'main.ts')];
    await build({ entryPoints, outfile, bundle: true, platform: 'node', sourcemap: true });
    run(process.execPath, ['--enable-source-maps', '--max-semi-space-size=64', outfile, jobs, seed]);
  } finally {
    await scope.close();
  }
});
