import { beforeAll, describe, expect, test } from '@jest/globals';
import { newGate, type RedisServer, startRedis, startWorker, until } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';
import { type PythonClient, startPythonClient, type ToolResult } from '../support/python-client.js';

let redis: RedisServer;
let client: PythonClient;

const manifest = () => ({
  celery: onRedis(redis).celery,
  exposure: 'adaptive',
  notifications: true,
  tools: {
    ...tools('add', 'gate', 'text'),
    fail: tool('fail', { output_schema: { type: 'string' } }),
    slow: tool('gate', { wait: 0, output_schema: { type: 'string' } }),
    polled: tool('gate', { exposure: 'polling' }),
    native: tool('gate', { exposure: 'tasks' }),
    parked: tool('add', { exposure: 'tasks', queue: 'nobody' }),
  },
});

const reply = async (...call: Parameters<PythonClient['call']>) =>
  (await client.call(...call)).structuredContent;
const pushed = (taskId: string, wanted: (task: Record<string, unknown>) => boolean) =>
  until(() => client.events('task').find((task) => task.taskId === taskId && wanted(task)));
const BAD_INPUT = { code: 'task_failed', type: 'ValueError', message: 'bad input' };

beforeAll(async () => {
  redis = await startRedis();
  await startWorker(onRedis(redis).worker);
});

describe.each([
  ['2025-11-25', 'legacy'],
  ['2026-07-28', 'auto'],
] as const)('without tasks, on %s', (version, mode) => {
  beforeAll(() => {
    client = startPythonClient(manifest(), mode);
  });

  test('connects and lists the tools', async () => {
    expect(await client.send('version')).toBe(version);
    const listed = await client.send<{ tools: { name: string }[] }>('list_tools');
    expect(listed.tools.map(({ name }) => name)).toEqual(
      expect.arrayContaining(['add', 'job_status', 'polled_start', 'native']),
    );
  });

  test('polling: start, progress, result', async () => {
    const gate = newGate();
    const { token } = await reply('polled_start', { name: gate.name });
    await gate.progress({ current: 1, total: 4 });
    expect(await reply('polled_status', { token })).toMatchObject({ status: 'RUNNING', progress: 0.25 });
    expect(await client.call('polled_result', { token })).toMatchObject({
      isError: true,
      structuredContent: { error: { code: 'not_ready' } },
    });
    gate.open();
    expect(await reply('polled_result', { token, wait: 30 })).toMatchObject({ result: 'opened' });
  });

  test('adaptive: a quick job is one call', async () => {
    expect(await reply('add', { x: 2, y: 3 })).toMatchObject({ status: 'COMPLETED', result: 5 });
  });

  test('adaptive: a slow job gives a token, and a failure its exception, under an output schema', async () => {
    const gate = newGate();
    const { token, message } = await reply('slow', { name: gate.name });
    expect(message).toContain('job_status');
    gate.open();
    expect(await reply('job_status', { token, wait: 30 })).toMatchObject({ token, result: 'opened' });
    expect(await client.call('fail', { kind: 'value' })).toMatchObject({
      isError: true,
      structuredContent: { status: 'FAILED', error: BAD_INPUT },
    });
  });

  test('adaptive: a waiting call gets progress', async () => {
    const gate = newGate();
    const before = client.events('progress').length;
    const seen = () => client.events('progress').slice(before);
    const held = reply('gate', { name: gate.name });
    for (const percent of [25, 60]) {
      await gate.progress({ percent });
      await until(() => seen().some(({ progress }) => progress === percent / 100));
    }
    gate.open();
    expect((await held).result).toBe('opened');
    expect(seen().filter(({ progress }) => progress)).toEqual([
      { progress: 0.25, total: 1, message: expect.stringContaining('25%') },
      { progress: 0.6, total: 1, message: expect.stringContaining('60%') },
    ]);
  });

  test('the resource holds a long result whole', async () => {
    const { token, preview } = await reply('text', { size: 36_000 });
    expect(preview).toMatchObject({ offset: 0 });
    const { result } = await client.read(`mcp://results/text/${token}`);
    expect(result).toBe('a "quoted" line 🎉\n'.repeat(2000));
    await expect(client.read('mcp://results/text/nonesuch')).rejects.toThrow('-32602');
  });
});

describe('tasks on 2025-11-25', () => {
  beforeAll(() => {
    client = startPythonClient(manifest(), 'legacy', { tasks: true });
  });

  async function start(name: string, args: object = {}) {
    const params = { name, arguments: args, task: {} };
    return (await client.send<{ task: { taskId: string } }>('tools/call', params)).task.taskId;
  }

  test('a task is pushed, listed and gives its result', async () => {
    const gate = newGate();
    const taskId = await start('native', { name: gate.name });
    await gate.progress({ percent: 40 });
    await pushed(taskId, ({ statusMessage }) => String(statusMessage).includes('40%'));
    const uri = `mcp://results/native/${taskId}`;
    expect(await client.send('tasks/get', { taskId })).toMatchObject({
      status: 'working',
      _meta: { resourceUri: uri },
    });
    expect((await client.send('tasks/list')).tasks).toContainEqual(expect.objectContaining({ taskId }));

    const held = client.send<ToolResult>('tasks/result', { taskId });
    gate.open();
    expect((await held).structuredContent.result).toBe('opened');
    await pushed(taskId, ({ status }) => status === 'completed');
    expect((await client.read(uri)).result).toBe('opened');
  });

  test('an exception fails the task', async () => {
    const taskId = await start('fail', { kind: 'value' });
    expect(await client.send('tasks/result', { taskId })).toMatchObject({
      isError: true,
      structuredContent: { error: BAD_INPUT },
    });
    expect((await client.send('tasks/get', { taskId })).status).toBe('failed');
  });

  test('a task is cancelled once', async () => {
    const taskId = await start('parked');
    expect((await client.send('tasks/cancel', { taskId })).status).toBe('cancelled');
    await expect(client.send('tasks/cancel', { taskId })).rejects.toThrow('-32602');
  });
});

describe('tasks on 2026-07-28', () => {
  beforeAll(() => {
    client = startPythonClient(manifest(), 'auto', { tasks: true });
  });

  async function start(name: string, args: Record<string, unknown> = {}) {
    const before = client.events('task').length;
    const outcome = client.call(name, args);
    const handle = await until(() =>
      client
        .events('task')
        .slice(before)
        .find(({ resultType }) => resultType === 'task'),
    );
    return { taskId: String(handle.taskId), handle, outcome };
  }

  test('a call becomes a task, which is pushed and gives its result', async () => {
    const gate = newGate();
    const { taskId, handle, outcome } = await start('native', { name: gate.name });
    const uri = `mcp://results/native/${taskId}`;
    expect(handle).toMatchObject({ status: 'working', _meta: { resourceUri: uri } });
    client.post('subscriptions/listen', { notifications: { taskIds: [taskId] } });
    await gate.progress({ percent: 40 });
    await pushed(taskId, ({ statusMessage }) => String(statusMessage).includes('40%'));

    gate.open();
    expect((await outcome).structuredContent).toMatchObject({ token: taskId, result: 'opened' });
    expect(await pushed(taskId, ({ status }) => status === 'completed')).toMatchObject({
      result: { structuredContent: { result: 'opened' } },
    });
    expect((await client.read(uri)).result).toBe('opened');
  });

  test('an exception completes the task, with an error result', async () => {
    const { isError, structuredContent } = await client.call('fail', { kind: 'value' });
    expect([isError, structuredContent.error]).toEqual([true, BAD_INPUT]);
    expect((await client.send('tasks/get', { taskId: structuredContent.token })).status).toBe('completed');
  });

  test('a running task is cancelled', async () => {
    const gate = newGate();
    const { taskId, outcome } = await start('native', { name: gate.name });
    const ended = outcome.catch((error: Error) => error.message);
    await gate.started();
    await client.send('tasks/cancel', { taskId });
    expect(await ended).toContain('The task is cancelled');
    expect(gate.finished()).toBe(false);
  });
});
