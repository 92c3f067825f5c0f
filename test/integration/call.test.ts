import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { cli, launchCli } from '../support/cli.js';
import { cliPath, newGate, runPython, startRedis, startWorker, tempDir } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';

let cwd: string;

const call = (name: string, args: object | string = {}) => [
  'call',
  name,
  '--args',
  typeof args === 'string' ? args : JSON.stringify(args),
];

beforeAll(async () => {
  const redis = await startRedis();
  cwd = tempDir();
  const python_types = {
    at: 'datetime',
    day: 'date',
    clock: 'time',
    price: 'decimal',
    'ids.*': 'uuid',
    raw: 'bytes',
  };
  const manifest = {
    celery: onRedis(redis).celery,
    tools: {
      ...tools('gate', 'fail', 'text'),
      add: { input_schema: { properties: { x: { type: 'integer' }, y: { type: 'integer' } } } },
      parked: tool('add', { queue: 'nobody' }),
      locked: tool('gate', { cancel: false }),
      typed: tool('describe', { python_types }),
    },
  };
  writeFileSync(join(cwd, 'tasks.yaml'), JSON.stringify(manifest));
  await startWorker(onRedis(redis).worker);
});

test('in a pipe it prints one line of JSON, with the whole result and all digits', async () => {
  const { code, stdout, stderr } = await cli(call('add', '{"x": 1915883588174806058, "y": 1}'), { cwd });
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/^\{"token":"[\w-]+","status":"COMPLETED","result":1915883588174806059\}\n$/);
  expect(
    Array.from(JSON.parse((await cli(call('text', { size: 300_000 }), { cwd })).stdout).result),
  ).toHaveLength(300_000);
});

test.each([
  [call('fail', { kind: 'value' }), /"type":"ValueError"/],
  [call('add', { z: 1 }), /invalid_arguments/],
  [call('gates'), /Did you mean gate\?/],
  [call('add', '{x: 1}'), /Give a JSON object/],
  [call('typed', { day: '2026-02-30' }), /day is not a valid date/],
  [call('typed', { ids: ['nope'] }), /ids\.0 is not a valid uuid/],
])('%j fails, and says why', async (args, why) => {
  const { code, stdout, stderr } = await cli(args, { cwd });
  expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(why)]);
});

test('python_types reach the task as objects', async () => {
  const id = '12345678-1234-5678-1234-567812345678';
  const args = {
    at: '2026-01-31t09:30:00.5z',
    day: '2026-01-31',
    clock: '09:30',
    price: 19.99,
    ids: [id, null],
    raw: 'é',
  };
  expect(JSON.parse((await cli(call('typed', args), { cwd })).stdout).result.kwargs).toEqual({
    at: 'datetime.datetime(2026, 1, 31, 9, 30, 0, 500000, tzinfo=datetime.timezone.utc)',
    day: 'datetime.date(2026, 1, 31)',
    clock: 'datetime.time(9, 30)',
    price: "Decimal('19.99')",
    ids: `[UUID('${id}'), None]`,
    raw: "b'\\xc3\\xa9'",
  });
});

test.each([
  ['gate', /was stopped|was requested/],
  ['locked', /the job goes on/],
])('Ctrl+C on %s says what became of the job', async (name, fate) => {
  const gate = newGate();
  const { child, done } = launchCli(call(name, { name: gate.name }), { cwd });
  await gate.started();
  child.kill('SIGINT');
  const { code, stdout, stderr } = await done;
  expect([code, stderr, JSON.parse(stdout).token]).toEqual([
    130,
    expect.stringMatching(fate),
    expect.any(String),
  ]);
});

test('in a pipe it says why a job does not start', async () => {
  const { child, done } = launchCli(call('parked'), { cwd });
  await once(child.stderr, 'data');
  child.kill('SIGINT');
  expect((await done).stderr).toMatch(
    /^PENDING: .*No worker consumes the queue "nobody"[^]*taken off the queue/,
  );
});

test('on a terminal it draws a progress bar', async () => {
  const gate = newGate();
  const command = [process.execPath, cliPath, ...call('gate', { name: gate.name, steps: [{ percent: 50 }] })];
  const screen = await runPython(`
import json, os, pty, pathlib
pid, terminal = pty.fork()
if pid == 0:
    os.chdir(${JSON.stringify(cwd)})
    os.execv(${JSON.stringify(process.execPath)}, ${JSON.stringify(command)})
seen = b""
while b"50%" not in seen:
    seen += os.read(terminal, 1000)
pathlib.Path(os.environ["FIXTURE_DIR"], "${gate.name}", "open").touch()
while b"opened" not in seen:
    seen += os.read(terminal, 1000)
os.waitpid(pid, 0)
print(seen.decode())`);
  expect(screen).toMatch(/\[#{12}-{12}\] 50% RUNNING[^]*"result": "opened"/);
});

test.each(['serve', 'init', 'doctor', 'call'])('%s takes --help and --version', async (command) => {
  expect(await cli([command, '--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(`mcp-celery ${command}`),
  });
  expect(await cli([command, '--version'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/),
  });
});
