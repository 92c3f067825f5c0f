import { spawn } from 'node:child_process';
import { until } from './until.js';

const START_TIMEOUT_MS = 45_000;
const STOP_GRACE_MS = 5_000;

/**
 * Starts a command in a process group of its own, so that its children end with it.
 * @param {import('./scope.js').Scope} scope
 * @param {string} command
 * @param {string[]} args
 * @param {{ cwd?: string, env?: NodeJS.ProcessEnv, showOutput?: boolean }} [options]
 */
export function startProcess(scope, command, args, { cwd, env, showOutput } = {}) {
  const out = showOutput ? 'inherit' : 'pipe';
  const child = spawn(command, args, { cwd, env, detached: true, stdio: ['ignore', out, out] });
  const { pid } = child;
  if (pid === undefined) {
    child.on('error', () => {});
    throw new Error(`Could not start ${command}`);
  }

  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (/** @type {string} */ text) => (output += text));
  }

  const reaper = startReaper(pid);
  child.once('exit', () => reaper.stdin.end());
  /** @type {Promise<number | null>} */
  const exited = Promise.all([closed(child), closed(reaper)]).then(([code]) => code);
  const alive = () => child.exitCode === null && child.signalCode === null;

  async function kill() {
    child.kill('SIGKILL');
    await exited;
  }
  scope.defer(kill);

  return {
    pid,
    alive,
    exited,
    kill,
    output: () => output,

    /** Asks the process to shut down, and kills it if it takes too long. */
    stop: async () => {
      child.kill('SIGTERM');
      const timer = setTimeout(() => child.kill('SIGKILL'), STOP_GRACE_MS);
      await exited;
      clearTimeout(timer);
    },

    /**
     * Waits for `condition`; fails with the output so far if the process ends first.
     * @param {() => boolean} condition
     */
    async ready(condition) {
      const settled = await until(() => condition() || !alive(), START_TIMEOUT_MS).catch(() => false);
      if (settled && alive()) return;
      await kill();
      throw new Error(`${[command, ...args].join(' ')} did not become ready:\n${output}`);
    },
  };
}

/**
 * Kills a process group when the reaper's stdin closes. The system closes it when this process dies, so
 * nothing outlives a test run that was interrupted or killed.
 * @param {number} group
 */
function startReaper(group) {
  return spawn('/bin/sh', ['-c', `read _; kill -s KILL -- -${group}`], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
}

/**
 * @param {import('node:child_process').ChildProcess} child
 * @returns {Promise<number | null>}
 */
const closed = (child) => new Promise((resolve) => child.once('close', resolve));
