import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { isolatedEnv } from './env.js';
import { root, venvPython } from './paths.js';
import { startProcess } from './process.js';

const AWAIT_WORKER = join(root, 'scripts', 'lib', 'await_worker.py');
const QUICK_START = ['--without-mingle', '--without-gossip', '--without-heartbeat'];

/**
 * @typedef {object} WorkerOptions
 * @property {string} app What `celery -A` takes.
 * @property {string} cwd
 * @property {string} broker
 * @property {string} [backend] Without one, the worker stores no results.
 * @property {string} [name] The node name. Unique by default.
 * @property {string} [pool]
 * @property {number} [concurrency]
 * @property {string[]} [queues]
 * @property {string} [python]
 * @property {NodeJS.ProcessEnv} [env]
 * @property {string[]} [args] More arguments for `celery worker`.
 * @property {boolean} [skipPing] Do not wait for a reply to `ping`, as for a worker without remote control.
 */

/**
 * Starts a Celery worker, and resolves once it takes both tasks and control commands.
 * @param {import('./scope.js').Scope} scope
 * @param {WorkerOptions} options
 */
export async function startWorker(scope, options) {
  const { app, cwd, pool = 'prefork', concurrency = 2, queues, python = venvPython, args = [] } = options;
  const name = options.name ?? `worker-${randomUUID().slice(0, 8)}@localhost`;
  const env = isolatedEnv({
    CELERY_BROKER_URL: options.broker,
    CELERY_RESULT_BACKEND: options.backend,
    PYTHONUNBUFFERED: '1',
    // A killed worker does not remove its own temporary files.
    TMPDIR: scope.tempDir(),
    ...options.env,
  });
  const flags = [`--hostname=${name}`, `--pool=${pool}`, `--concurrency=${concurrency}`, '--loglevel=INFO'];
  if (queues) flags.push(`--queues=${queues.join(',')}`);

  const command = ['-m', 'celery', '-A', app, 'worker', ...QUICK_START, ...flags, ...args];
  const worker = startProcess(scope, python, command, { cwd, env });
  const { pid, alive, output, stop, kill } = worker;
  const isReady = () => output().includes(`${name} ready.`);
  if (options.skipPing) {
    await worker.ready(isReady);
    return { name, pid, alive, output, stop, kill };
  }

  // A worker logs "ready" before it subscribes to control commands; a revoke sent in between is lost.
  const probe = startProcess(scope, python, [AWAIT_WORKER, app, name], { cwd, env });
  // A solo worker that found a task waiting cannot answer until the task ends.
  const tooBusyToAnswer = () => pool === 'solo' && /\] received$/m.test(worker.output());

  await worker.ready(() => isReady() && (!probe.alive() || tooBusyToAnswer()));
  if (probe.alive()) await probe.kill();
  else if ((await probe.exited) !== 0) throw new Error(`Could not ping ${name}:\n${probe.output()}`);
  return { name, pid, alive, output, stop, kill };
}
