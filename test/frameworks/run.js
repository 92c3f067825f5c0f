// Usage: node test/frameworks/run.js [JEST ARGUMENTS]
// Installs the agent frameworks apart from everything else, then runs their tests with only loopback in reach.
import { join } from 'node:path';
import { main, run, succeeds } from '../../scripts/lib/command.js';
import { nodeBin, root } from '../../scripts/lib/paths.js';
import { ensurePythonPackages } from '../../scripts/lib/python-setup.js';
import { setUp } from '../../scripts/lib/setup.js';
import { LOOPBACK_ONLY, unlessInstalled } from '../support/isolated-suite.js';

const HERE = join(root, 'test', 'frameworks');

await main(() => {
  setUp();
  ensurePythonPackages('test');
  for (const name of ['mcp1', 'mcp2']) {
    const [list, venv] = [join(HERE, 'python', `${name}.txt`), join(root, `.venv-frameworks-${name}`)];
    unlessInstalled(list, venv, () => {
      run('python3', ['-m', 'venv', '--clear', venv]);
      run(join(venv, 'bin', 'pip'), ['install', '--quiet', '--disable-pip-version-check', '-r', list]);
    });
  }
  const vercel = join(HERE, 'vercel');
  unlessInstalled(join(vercel, 'package-lock.json'), join(vercel, 'node_modules'), () =>
    run('npm', ['ci', '--prefix', vercel, '--no-audit', '--no-fund', '--loglevel=error']),
  );

  const args = ['--config', join(HERE, 'jest.config.js'), ...process.argv.slice(2)];
  if (succeeds('unshare', [...LOOPBACK_ONLY, 'true']))
    return run('unshare', [...LOOPBACK_ONLY, nodeBin('jest'), ...args]);
  console.error('No network namespace can be made here. Only the guards in the drivers keep to loopback.');
  run(nodeBin('jest'), args);
});
