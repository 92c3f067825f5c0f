import { beforeAll, expect, test } from '@jest/globals';
import { readJson, startModern } from '../support/clients.js';
import { newGate, startRedis, startWorker, until, type RedisServer } from '../support/index.js';
import { onRedis } from '../support/polling.js';
import { tasksManifest } from '../support/tasks.js';

let redis: RedisServer;
let modern: Awaited<ReturnType<typeof startModern>>;

beforeAll(async () => {
  redis = await startRedis();
  [modern] = await Promise.all([startModern(tasksManifest(redis)), startWorker(onRedis(redis).worker)]);
});

async function running(name = 'gate') {
  const gate = newGate();
  const { taskId } = await modern.start(name, { name: gate.name });
  await gate.started();
  return { gate, taskId };
}

const pushed = (taskId: string) =>
  modern.received('notifications/tasks').filter((it) => it.taskId === taskId);

test('a call becomes a task, whose result is inside tasks/get and in the resource', async () => {
  const task = await modern.start('add', { x: 1, y: 2 });
  const uri = `mcp://results/add/${task.taskId}`;
  expect(task).toMatchObject({ resultType: 'task', status: 'working', _meta: { resourceUri: uri } });
  const reply = { token: task.taskId, status: 'COMPLETED', result: 3 };
  expect(await modern.ended(task.taskId)).toMatchObject({
    status: 'completed',
    result: { structuredContent: reply },
  });
  expect(await readJson(modern.client, uri)).toEqual(reply);

  await modern.tasks.update(task.taskId, {});
  await modern.tasks.cancel(task.taskId);
  const other = await startModern(tasksManifest(redis));
  expect((await other.tasks.get(task.taskId)).status).toBe('completed');
});

test('a Python exception completes the task with an error result', async () => {
  expect(await modern.ended((await modern.start('fail', { kind: 'value' })).taskId)).toMatchObject({
    status: 'completed',
    result: { isError: true, structuredContent: { status: 'FAILED', error: { type: 'ValueError' } } },
  });
});

test('a result that cannot be read fails the task', async () => {
  const { taskId } = await modern.start('parked');
  const nested = '['.repeat(20_000) + ']'.repeat(20_000);
  await redis.client(1).set(`celery-task-meta-${taskId}`, `{"status":"SUCCESS","result":${nested}}`);
  expect(await modern.ended(taskId)).toMatchObject({ status: 'failed', error: { code: -32603 } });
});

test('bad arguments are an error result, and no task', async () => {
  expect(await modern.tasks.callTool({ name: 'strict', arguments: { z: 1 } })).toMatchObject({
    kind: 'result',
    result: { isError: true, structuredContent: { error: { code: 'invalid_arguments' } } },
  });
});

test.each([
  ['gate', 'cancelled'],
  ['gentle', 'completed'],
  ['locked', 'completed'],
])('cancelling a running %s task is acknowledged, and it ends %s', async (name, status) => {
  const { gate, taskId } = await running(name);
  await modern.tasks.cancel(taskId);
  if (status === 'completed') gate.open();
  expect((await modern.ended(taskId)).status).toBe(status);
});

test('an unknown id is -32602', async () => {
  const { tasks } = modern;
  for (const request of [
    () => tasks.get('nope'),
    () => tasks.cancel('nope'),
    () => tasks.update('nope', {}),
  ]) {
    await expect(request()).rejects.toMatchObject({ code: -32602 });
  }
});

test('a client without the extension gets a plain result, and -32021 for tasks', async () => {
  const plain = await startModern(tasksManifest(redis), { withTasks: false });
  const { structuredContent } = await plain.client.callTool({ name: 'add', arguments: { x: 1, y: 1 } });
  const { token, result } = structuredContent as { token: string; result: number };
  expect(result).toBe(2);
  const anything = {
    '~standard': { version: 1 as const, vendor: 'test', validate: (value: unknown) => ({ value }) },
  };
  const refusal = {
    code: -32021,
    data: { requiredCapabilities: { extensions: { 'io.modelcontextprotocol/tasks': {} } } },
  };
  await expect(
    plain.client.request({ method: 'tasks/get', params: { taskId: token } }, anything),
  ).rejects.toMatchObject(refusal);
  await expect(plain.listen({ taskIds: [token] })).rejects.toMatchObject(refusal);
});

test('a subscription gets each change, and the result with the last', async () => {
  const { gate, taskId } = await running();
  await modern.listen({ taskIds: [taskId, 'unknown'] });
  const acknowledged = modern.received('notifications/subscriptions/acknowledged').at(-1);
  expect(acknowledged.notifications).toEqual({ taskIds: [taskId] });
  for (const current of [1, 2, 3]) await gate.progress({ current, total: 4 });
  gate.open();
  await until(() => pushed(taskId).at(-1)?.status === 'completed');
  expect(pushed(taskId).flatMap((it) => /\d+%/.exec(it.statusMessage) ?? [])).toEqual(['25%', '50%', '75%']);
  expect(pushed(taskId).at(-1)).toMatchObject({
    _meta: acknowledged._meta,
    result: { structuredContent: { result: 'opened' } },
  });
});

test('a client that subscribes after the end still hears of it', async () => {
  const { taskId } = await modern.start('add', { x: 1, y: 2 });
  const uri = `mcp://results/add/${taskId}`;
  await modern.ended(taskId);
  await modern.listen({ taskIds: [taskId], resourceSubscriptions: [uri] });
  expect((await until(() => pushed(taskId)[0])).status).toBe('completed');
  expect(modern.received('notifications/resources/updated')).toMatchObject([{ uri }]);
});

test('nothing is sent after a subscription is closed', async () => {
  const { gate, taskId } = await running();
  await (await modern.listen({ taskIds: [taskId] })).close();
  await modern.tasks.get(taskId);
  gate.open();
  await modern.ended(taskId);
  expect(pushed(taskId).map(({ status }) => status)).not.toContain('completed');
});
