import { beforeAll, expect, test } from '@jest/globals';
import { jobsOf } from './adaptive-jobs.js';
import { executions, startBridge, startWorker, tempDir, until } from './index.js';
import type { Bridge, WorkerOptions } from './index.js';
import { tool } from './polling.js';

const TASKS = ['add', 'gate', 'fail', 'value', 'ignored', 'replacing', 'retry_once', 'die', 'absent'];

export function callbackManifest(celery: object, top: object = {}) {
  const tools = TASKS.flatMap((name) => [
    [name, tool(name, { wait: 0 })],
    [`${name}_value`, tool(name, { wait: 0, callback: 'result' })],
  ]);
  const state_url = `sqlite:///${tempDir()}/ledger.db`;
  return {
    celery,
    state_url,
    exposure: 'adaptive',
    callback: 'status',
    tools: Object.fromEntries(tools),
    ...top,
  };
}

/** The callback tests that every broker must pass, with workers that have no result backend and send no events. */
export function callbackSuite(deployment: () => Promise<{ celery: object; worker: WorkerOptions }>): void {
  let manifest: object;
  let bridge: Bridge;
  let jobs: ReturnType<typeof jobsOf>;
  const outcome = async (name: string, args = {}) => jobs.ended(await jobs.start(name, args));

  beforeAll(async () => {
    const { celery, worker } = await deployment();
    manifest = callbackManifest(celery);
    [bridge] = await Promise.all([
      startBridge(manifest),
      startWorker({ app: 'missing_jobs_app', ...worker }),
    ]);
    jobs = jobsOf(bridge);
  });

  test('status gives a success with no result, whatever the task returns, and says why', async () => {
    const reply = await outcome('value', { kind: 'unserializable' });
    expect(reply).toEqual({
      token: reply.token,
      status: 'COMPLETED',
      message: expect.stringContaining('callback: status'),
    });
    expect(await bridge.call('job_result', { token: reply.token })).toMatchObject({ isError: false, reply });
  });

  test('result gives the return value, with its digits and types', async () => {
    expect((await outcome('ignored_value')).result).toBe('ignored');
    expect(await outcome('value_value', { kind: 'none' })).toMatchObject({
      status: 'COMPLETED',
      result: null,
    });
    expect((await outcome('value_value', { kind: 'big_int' })).result).toBe('1915883588174806058');
    expect((await outcome('value_value', { kind: 'typed' })).result).toMatchObject({ decimal: '19.99' });
  });

  test.each([
    ['an exception', 'fail', { kind: 'value' }, "in the worker's log"],
    ['wrong arguments', 'add', { z: 1 }, "in the worker's log"],
    ['a process that dies', 'die', {}, "in the worker's log"],
    ['a value that JSON cannot carry', 'value_value', { kind: 'unserializable' }, 'JSON cannot carry'],
  ])('%s is a failure', async (_, name, args, text) => {
    expect(await outcome(name, args)).toMatchObject({
      status: 'FAILED',
      error: { code: 'task_failed', message: expect.stringContaining(text) },
    });
  });

  test('a retry is no failure', async () => {
    expect((await outcome('retry_once_value', { countdown: 0 })).result).toBe('second try');
  });

  test('a callback stays queued while no bridge runs, and another process consumes it', async () => {
    await bridge.close();
    const doomed = await startBridge(manifest);
    const { gate, token } = await jobsOf(doomed).running('gate_value');
    await doomed.kill();
    gate.open();
    await until(() => gate.finished());
    expect((await jobsOf(await startBridge(manifest)).ended(token)).result).toBe('opened');
    expect(executions().filter(({ id }) => id === token)).toHaveLength(1);
  });
}
