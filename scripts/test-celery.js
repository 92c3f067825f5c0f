// Usage: node scripts/test-celery.js [VERSION...] [SUITE...]
// Runs the tests that depend on the workers' version against each given Celery minor version.
import { join } from 'node:path';
import { main, run, ScriptError } from './lib/command.js';
import { nodeBin, root } from './lib/paths.js';
import { setUp } from './lib/setup.js';

const VERSIONS = ['5.2', '5.3', '5.4', '5.5', '5.6', '5.7'];
const SUITES = [
  'compatibility',
  'status-accuracy',
  'missing-jobs',
  'late-outcomes',
  'redelivery',
  'callbacks',
  'callback-settings',
  'workflow',
  'outcomes',
  'messages',
  'routing',
  'amqp.test',
  'redis-',
  'init',
  'doctor',
  'apps/',
];

/** @param {string} version */
function pythonWith(version) {
  if (!/^\d+\.\d+$/.test(version)) throw new ScriptError(`"${version}" is not a version such as 5.4.`);
  const folder = join(root, `.venv-celery-${version}`);
  const python = join(folder, 'bin', 'python');
  run('python3', ['-m', 'venv', folder]);
  // Much of the wire format is kombu's, and an old Celery would otherwise get the newest kombu.
  const packages = [
    `celery[redis]~=${version}.0`,
    `kombu[redis]~=${version}.0`,
    '-r',
    'scripts/requirements/test.txt',
  ];
  const install = ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check'];
  run(python, [...install, ...packages]);
  run(python, [...install, '--no-deps', '-r', 'scripts/requirements/batches.txt']);
  return python;
}

await main(() => {
  setUp();
  const asked = process.argv.slice(2).filter((word) => /^\d/.test(word));
  const suites = process.argv.slice(2).filter((word) => !asked.includes(word));
  const failed = (asked.length > 0 ? asked : VERSIONS).filter((version) => {
    process.env.MCP_CELERY_TEST_PYTHON = pythonWith(version);
    run(process.env.MCP_CELERY_TEST_PYTHON, ['-m', 'celery', '--version']);
    try {
      run(
        nodeBin('jest'),
        (suites.length > 0 ? suites : SUITES).map((name) => `test/(integration|long)/${name}`),
      );
      return false;
    } catch {
      return true;
    }
  });
  if (failed.length > 0) throw new ScriptError(`Tests failed on Celery ${failed.join(', ')}.`);
});
