import { beforeAll, expect, test } from '@jest/globals';
import { legacyTasks, readJson, recordNotifications } from '../support/clients.js';
import { newGate, startBridge, startRedis, startWorker, until, type Bridge } from '../support/index.js';
import { onRedis } from '../support/polling.js';
import { tasksManifest } from '../support/tasks.js';

let manifest: object;
let bridge: Bridge;
let tasks: ReturnType<typeof legacyTasks>;
let received: ReturnType<typeof recordNotifications>;

const RELATED = 'io.modelcontextprotocol/related-task';

beforeAll(async () => {
  const redis = await startRedis();
  manifest = tasksManifest(redis);
  [bridge] = await Promise.all([startBridge(manifest), startWorker(onRedis(redis).worker)]);
  tasks = legacyTasks(bridge.client);
  received = recordNotifications(bridge.client.transport!);
});

async function running(name = 'gate', on = tasks, meta?: { progressToken: string }) {
  const gate = newGate();
  const { taskId } = (await on.start(name, { name: gate.name }, meta)).task;
  await gate.started();
  return { gate, taskId };
}

test('the server declares tasks, and a tool may be called either way', async () => {
  expect(bridge.client.getServerCapabilities()?.tasks).toEqual({
    requests: { tools: { call: {} } },
    cancel: {},
    list: {},
  });
  const { tools } = await bridge.client.listTools();
  expect(tools.find(({ name }) => name === 'add')?.execution).toEqual({ taskSupport: 'optional' });
  const stream = bridge.client.experimental.tasks.callToolStream({ name: 'add', arguments: { x: 1, y: 2 } });
  const messages = [];
  for await (const message of stream) messages.push(message);
  expect([messages[0], messages.at(-1)]).toMatchObject([
    { type: 'taskCreated' },
    { result: { structuredContent: { result: 3 } } },
  ]);
  expect((await bridge.call('add', { x: 2, y: 2 })).reply.result).toBe(4);
});

test('a task starts working, has the Celery id, and its result is also a resource', async () => {
  const { task, _meta } = await tasks.start('add', { x: 1, y: 2 });
  const { taskId } = task;
  expect(task).toMatchObject({
    status: 'working',
    createdAt: expect.stringMatching(/Z$/),
    ttl: expect.any(Number),
  });
  expect(_meta?.resourceUri).toBe(`mcp://results/add/${taskId}`);
  const reply = { token: taskId, status: 'COMPLETED', result: 3 };
  expect(await tasks.result(taskId)).toMatchObject({
    structuredContent: reply,
    _meta: { [RELATED]: { taskId } },
  });
  expect(await readJson(bridge.client, `mcp://results/add/${taskId}`)).toEqual(reply);
  expect((await tasks.get(taskId)).status).toBe('completed');
  await expect(tasks.cancel(taskId)).rejects.toMatchObject({ code: -32602 });
  await expect(readJson(bridge.client, `mcp://results/gate/${taskId}`)).rejects.toMatchObject({
    code: -32602,
  });
});

test('the resource holds a long result whole', async () => {
  const { taskId } = (await tasks.start('text', { size: 300_000 })).task;
  const uri = `mcp://results/text/${taskId}`;
  expect((await tasks.result(taskId)).structuredContent?.message).toContain(uri);
  expect(Array.from((await readJson(bridge.client, uri)).result)).toHaveLength(300_000);
});

test('a Python exception fails the task, and is in its status message', async () => {
  const { taskId } = (await tasks.start('fail', { kind: 'value' })).task;
  expect(await tasks.result(taskId)).toMatchObject({
    isError: true,
    structuredContent: { error: { type: 'ValueError' } },
  });
  expect(await tasks.get(taskId)).toMatchObject({
    status: 'failed',
    statusMessage: 'FAILED: ValueError: bad input',
  });
});

test('a cancelled task stays cancelled when the worker finishes it anyway', async () => {
  const { gate, taskId } = await running('gentle');
  const held = tasks.result(taskId);
  expect(await tasks.cancel(taskId)).toMatchObject({
    status: 'cancelled',
    statusMessage: expect.stringContaining('may still run'),
  });
  expect(await held).toMatchObject({ isError: true, structuredContent: { error: { code: 'cancelled' } } });
  await expect(tasks.cancel(taskId)).rejects.toMatchObject({ code: -32602 });
  gate.open();
  await until(async () => (await tasks.get(taskId)).statusMessage?.includes('too late'));
  expect((await tasks.get(taskId)).status).toBe('cancelled');
});

test('a tool that forbids cancelling refuses it', async () => {
  const { taskId } = await running('locked');
  await expect(tasks.cancel(taskId)).rejects.toMatchObject({ code: -32602 });
  expect((await tasks.get(taskId)).status).toBe('working');
});

test('mistakes get the error codes of the protocol', async () => {
  for (const request of [tasks.get, tasks.result, tasks.cancel, tasks.list]) {
    await expect(request('nope')).rejects.toMatchObject({ code: -32602 });
  }
  await expect(tasks.start('strict', { z: 1 })).rejects.toMatchObject({
    code: -32602,
    message: expect.stringContaining('z'),
  });
  await expect(tasks.start('polled_start')).rejects.toMatchObject({ code: -32601 });
});

test('tasks/list pages through every task', async () => {
  const started = await Promise.all(Array.from({ length: 60 }, () => tasks.start('parked')));
  const first = await tasks.list();
  const second = await tasks.list(first.nextCursor);
  const listed = [...first.tasks, ...second.tasks].map(({ taskId }) => taskId);
  expect([first.tasks.length, second.nextCursor, new Set(listed).size]).toEqual([
    50,
    undefined,
    listed.length,
  ]);
  expect(listed).toEqual(expect.arrayContaining(started.map(({ task }) => task.taskId)));
});

test('each change is pushed, and the progress token lives as long as the task', async () => {
  const { gate, taskId } = await running('gate', tasks, { progressToken: 'p' });
  const pushed = () => received('notifications/tasks/status').filter((it) => it.taskId === taskId);
  for (const current of [1, 2, 3]) await gate.progress({ current, total: 4 });
  gate.open();
  await until(() => pushed().at(-1)?.status === 'completed');
  expect(pushed().flatMap((it) => /\d+%/.exec(it.statusMessage) ?? [])).toEqual(['25%', '50%', '75%']);
  expect(received('notifications/progress').filter((it) => it.progress > 0)).toMatchObject(
    [0.25, 0.5, 0.75].map((progress) => ({ progressToken: 'p', progress, _meta: { [RELATED]: { taskId } } })),
  );
});

test('a subscriber to the resource hears of the end, also when it subscribes too late', async () => {
  const { gate, taskId } = await running();
  const uri = `mcp://results/gate/${taskId}`;
  const updates = () => received('notifications/resources/updated').filter((it) => it.uri === uri).length;
  await bridge.client.subscribeResource({ uri });
  gate.open();
  await tasks.result(taskId);
  const before = await until(updates);
  await bridge.client.subscribeResource({ uri });
  expect(updates()).toBe(before + 1);
});

test('a new process answers for a task, and pushes nothing unless told to', async () => {
  const first = await startBridge(manifest);
  const { gate, taskId } = await running('gate', legacyTasks(first.client));
  await first.kill();
  const second = await startBridge({ ...manifest, notifications: false });
  const heard = recordNotifications(second.client.transport!);
  expect((await legacyTasks(second.client).get(taskId)).status).toBe('working');
  gate.open();
  expect((await legacyTasks(second.client).result(taskId)).structuredContent?.result).toBe('opened');
  expect(heard('notifications/tasks/status')).toEqual([]);
});

test('a client that does not ask for a task is sent to the resource', async () => {
  const { isError, reply } = await bridge.call('hasty', { name: newGate().name });
  expect([isError, reply.message]).toEqual([
    false,
    expect.stringContaining(`mcp://results/hasty/${reply.token}`),
  ]);
});
