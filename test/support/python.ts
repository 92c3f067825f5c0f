import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { isolatedEnv } from '../../scripts/lib/env.js';
import { defer } from './cleanup.js';
import { fixtureEnv, testPython } from './fixture.js';

/** Runs Python code that may `from fixture import app`, and returns what it printed. */
export async function runPython(code: string, { env }: { env?: NodeJS.ProcessEnv } = {}): Promise<string> {
  const running = promisify(execFile)(testPython, ['-'], {
    env: isolatedEnv(fixtureEnv(env)),
    maxBuffer: Infinity,
  });
  defer(() => running.child.kill('SIGKILL'));
  // Through stdin, because generated code can be longer than an argument may be.
  running.child.stdin?.end(code);
  return (await running).stdout;
}
