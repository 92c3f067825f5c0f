import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { root, venvPython } from '../../scripts/lib/paths.js';
import { fileScope } from './cleanup.js';

export const appDir = join(root, 'test', 'support', 'app');
export const testPython = process.env.MCP_CELERY_TEST_PYTHON || venvPython;

let shared: string | undefined;

/** The folder that a test file shares with all of its workers. */
export const sharedDir = (): string => (shared ??= fileScope.tempDir());

/** `env`, plus what Python needs to import and run the fixture app. */
export function fixtureEnv(env: NodeJS.ProcessEnv = {}): NodeJS.ProcessEnv {
  const PYTHONPATH = [appDir, env.PYTHONPATH ?? process.env.PYTHONPATH].filter(Boolean).join(delimiter);
  return { FIXTURE_DIR: sharedDir(), ...env, PYTHONPATH };
}

export interface Execution {
  id: string;
  task: string;
}

/** Every task that any worker of this test file has begun to run, oldest first. */
export function executions(): Execution[] {
  const log = join(sharedDir(), 'executions.jsonl');
  if (!existsSync(log)) return [];
  const completeLines = readFileSync(log, 'utf8').split('\n').slice(0, -1);
  return completeLines.map((line) => JSON.parse(line) as Execution);
}
