// Usage: node test/hosts/run.js [JEST ARGUMENTS]
// Installs the hosts apart from everything else, then runs their tests with only loopback in reach.
import { join } from 'node:path';
import { main, run, ScriptError, succeeds } from '../../scripts/lib/command.js';
import { nodeBin, root } from '../../scripts/lib/paths.js';
import { ensurePythonPackages } from '../../scripts/lib/python-setup.js';
import { setUp } from '../../scripts/lib/setup.js';
import { LOOPBACK_ONLY, unlessInstalled } from '../support/isolated-suite.js';

const HERE = join(root, 'test', 'hosts');

await main(() => {
  if (!succeeds('unshare', [...LOOPBACK_ONLY, 'true']))
    throw new ScriptError(
      'Run this on Linux, with `unshare` and `ip`, as a user who may create namespaces. ' +
        'Only a network namespace keeps the hosts offline.',
    );
  setUp();
  ensurePythonPackages('test');
  unlessInstalled(join(HERE, 'package-lock.json'), join(HERE, 'node_modules'), () =>
    run('npm', ['ci', '--prefix', HERE, '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error']),
  );
  const args = ['--config', join(HERE, 'jest.config.js'), ...process.argv.slice(2)];
  run('unshare', [...LOOPBACK_ONLY, nodeBin('jest'), ...args]);
});
