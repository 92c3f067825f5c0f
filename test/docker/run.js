// Usage: node test/docker/run.js [JEST ARGUMENTS]
import { main, run, ScriptError, succeeds } from '../../scripts/lib/command.js';
import { ensureNodeModules } from '../../scripts/lib/node-setup.js';
import { nodeBin } from '../../scripts/lib/paths.js';

await main(() => {
  if (!succeeds('docker', ['info']) || !succeeds('docker', ['compose', 'version']))
    throw new ScriptError('Start a Docker engine, and install Compose: these tests run `docker compose up`.');
  ensureNodeModules();
  run(nodeBin('jest'), ['--config', 'test/docker/jest.config.js', ...process.argv.slice(2)]);
});
