import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { startProcess } from '../../scripts/lib/process.js';
import { currentScope } from '../support/cleanup.js';
import { root, tempDir, until } from '../support/index.js';

function runExample(...args: string[]) {
  const cwd = tempDir();
  // Building again would rewrite dist/ under the bridges of other test files.
  const env = { ...process.env, TMPDIR: cwd, MCP_CELERY_SKIP_BUILD: '1' };
  const demo = startProcess(currentScope(), join(root, 'examples', 'run.sh'), args, { cwd, env });
  return { ...demo, tempFiles: () => readdirSync(cwd) };
}

function runningProcesses() {
  return execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat='], { encoding: 'utf8' })
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => !state?.startsWith('Z'))
    .map(([pid, parent]) => ({ pid: Number(pid), parent: Number(parent) }));
}

function descendants(ancestor: number, all = runningProcesses()): number[] {
  return all
    .filter(({ parent }) => parent === ancestor)
    .flatMap(({ pid }) => [pid, ...descendants(pid, all)]);
}

test('the demo shows the tools, the progress, the result, a cancellation and a failure', async () => {
  const demo = runExample();
  const exitCode = await demo.exited;

  expect(demo.output()).toMatch(/_start\n.*_status\n.*_result\n.*generate_report_cancel\n/);
  expect(demo.output()).toMatch(/25%.*60%.*90%.*COMPLETED.*"revenue":1234\.5/s);
  expect(demo.output()).toContain('CANCELLED');
  expect(demo.output()).toMatch(/FAILED.*There is no archive for 1999/);
  expect(exitCode).toBe(0);
  expect(demo.tempFiles()).toEqual([]);
});

test.each(['Redis is up', '25%'])('Ctrl+C at "%s" leaves nothing behind', async (moment) => {
  const demo = runExample();
  await until(() => demo.output().includes(moment), 45_000);
  const started = descendants(demo.pid);
  expect(started).not.toEqual([]);

  process.kill(-demo.pid, 'SIGINT');

  expect(await demo.exited).toBe(130);
  await until(() => !runningProcesses().some(({ pid }) => started.includes(pid)));
  expect(demo.tempFiles()).toEqual([]);
});

test('an unknown example is refused with the names of those there are', async () => {
  const demo = runExample('nonesuch');

  expect(await demo.exited).toBe(1);
  expect(demo.output()).toMatch(/no example "nonesuch".*with-package/);
});
