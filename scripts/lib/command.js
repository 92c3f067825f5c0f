import { spawnSync } from 'node:child_process';
import { basename } from 'node:path';
import { root } from './paths.js';

/** An expected failure, printed without a stack trace. */
export class ScriptError extends Error {}

/**
 * Runs a command in the project's root with its output shown, and throws if it fails.
 * @param {string} command
 * @param {string[]} args
 * @param {string} [advice] What the reader can do about a failure.
 */
export function run(command, args, advice = '') {
  const { status, signal, error } = spawnSync(command, args, { cwd: root, stdio: 'inherit' });
  if (status === 0) return;
  const cause = error?.message ?? signal ?? `exit code ${status}`;
  throw new ScriptError(`${[basename(command), ...args].join(' ')} failed (${cause}). ${advice}`.trim());
}

/**
 * @param {string} command
 * @param {string[]} args
 */
export const succeeds = (command, args) => spawnSync(command, args, { stdio: 'ignore' }).status === 0;

/** @param {() => void | Promise<void>} script */
export async function main(script) {
  try {
    await script();
  } catch (error) {
    console.error(error instanceof ScriptError ? `\n${error.message}` : error);
    process.exitCode = 1;
  }
}
