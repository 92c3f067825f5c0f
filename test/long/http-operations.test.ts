import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { recordNotifications } from '../support/clients.js';
import { legacyOverHttp, modernOverHttp, post, startReplica, type Replica } from '../support/http.js';
import { freePort, newGate, startBridge, startRedis, startWorker, tempDir, until } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';

let manifest: { celery: object; exposure: string; tools: object };
let bridge: Replica;

const metrics = async (of: Replica) => (await fetch(of.at('/metrics'))).text();
const gauge = (of: Replica, line: string) =>
  until(async () => (await metrics(of)).includes(`mcp_celery_${line}\n`));

beforeAll(async () => {
  const redis = await startRedis();
  manifest = {
    celery: onRedis(redis).celery,
    exposure: 'adaptive',
    tools: {
      ...tools('echo', 'gate', 'text', 'request_info'),
      parked: tool('add', { queue: 'nobody', wait: 0 }),
      plain: tool('echo', { task_support: 'forbidden' }),
      slow: tool('echo', { task_support: 'required' }),
    },
  };
  const limits = {
    max_request_bytes: 10_000,
    max_result_size: 5000,
    max_held_calls: 1,
    max_subscriptions: 1,
  };
  [bridge] = await Promise.all([startReplica({ ...manifest, limits }), startWorker(onRedis(redis).worker)]);
});

test('each start and cancel is counted and audited, without argument values', async () => {
  const { call } = await legacyOverHttp(bridge.url);
  const { token } = await call('parked', { card: 'top-secret' });
  await call('job_cancel', { token });
  await until(() => bridge.output().includes('"cancel"'));
  expect(
    bridge
      .output()
      .split('\n')
      .filter((line) => line.includes(token!))
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { msg: 'audit', action: 'start', caller: 'local', tool: 'parked', outcome: 'started' },
    { msg: 'audit', action: 'cancel', caller: 'local', tool: 'parked', outcome: 'removed' },
  ]);
  expect(bridge.output()).not.toContain('top-secret');
  expect(await metrics(bridge)).toMatch(
    /starts_total\{tool="parked",outcome="started"\} 1\n[^]*_count\{tool="parked",status="CANCELLED"\} 1\n/,
  );
});

test('a traceparent reaches the task, from _meta or the header, unless it is malformed', async () => {
  const traceparent = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';
  const sent = async (headers: Record<string, string>, _meta?: object) =>
    (
      await post(bridge.url, headers, {
        jsonrpc: '2.0',
        id: 1,
        method: 'tools/call',
        params: { name: 'request_info', _meta },
      })
    ).text;
  expect(await sent({ traceparent })).toContain(`"traceparent":"${traceparent}"`);
  expect(await sent({}, { traceparent, tracestate: 'a=1' })).toContain('"tracestate":"a=1"');
  expect(await sent({ traceparent: 'junk' })).toMatch(/^(?![^]*junk)[^]*COMPLETED/);
});

test('past each limit comes a quick, clear refusal', async () => {
  expect(await post(bridge.url, {}, 'x'.repeat(2_000_000))).toMatchObject({
    status: 413,
    text: expect.stringContaining('10000 bytes'),
  });
  expect(await post(bridge.url, { 'transfer-encoding': 'chunked' }, 'x'.repeat(20_000))).toMatchObject({
    status: 413,
  });
  expect(await post(bridge.url, {}, '{')).toMatchObject({
    status: 400,
    text: expect.stringContaining('-32700'),
  });

  const { call } = await legacyOverHttp(bridge.url);
  expect((await call('echo', { deep: JSON.parse('['.repeat(70) + ']'.repeat(70)) })).error?.code).toBe(
    'too_large',
  );
  expect(await call('text', { size: 6000 })).toMatchObject({
    status: 'COMPLETED',
    error: { code: 'too_large' },
  });

  const { token } = await call('parked');
  const held = call('job_status', { token, wait: 45 });
  await gauge(bridge, 'held_calls 1');
  expect((await call('job_status', { token, wait: 45 })).error).toMatchObject({
    code: 'rate_limited',
    retry_after: 1,
  });
  expect(await call('gate', { name: newGate().name })).toMatchObject({
    token: expect.any(String),
    status: 'PENDING',
  });
  await call('job_cancel', { token });
  expect((await held).status).toBe('CANCELLED');

  await gauge(bridge, 'subscriptions 1');
  await expect((await modernOverHttp(bridge.url)).listen({ toolsListChanged: true })).rejects.toThrow(
    /429|limit/,
  );
});

test('task_support makes a tool never, or always, a task', async () => {
  const [legacy, modern] = [await legacyOverHttp(bridge.url), await modernOverHttp(bridge.url)];
  const plain = await modernOverHttp(bridge.url, undefined, { withTasks: false });
  expect((await modern.tasks.callTool({ name: 'plain' })).kind).toBe('result');
  await expect(legacy.tasks.start('plain')).rejects.toMatchObject({ code: -32601 });
  await expect(legacy.call('slow')).rejects.toMatchObject({ code: -32601 });
  await expect(plain.client.callTool({ name: 'slow' })).rejects.toMatchObject({ code: -32021 });
  expect((await modern.start('slow')).status).toBe('working');
  expect(legacy.client.getServerCapabilities()?.tasks?.list).toBeUndefined();
});

test('it is healthy but not ready while Redis is down, and names a ledger that is not shared', async () => {
  const port = await freePort();
  const alone = await startReplica({
    ...manifest,
    state_url: 'memory://',
    celery: { broker_url: `redis://127.0.0.1:${port}` },
  });
  const status = async (path: string) => (await fetch(alone.at(path))).status;
  expect([await status('/healthz'), await status('/readyz')]).toEqual([200, 503]);
  await startRedis({ port });
  await until(async () => (await status('/readyz')) === 200);
  expect([alone, bridge].map((it) => it.output().includes('only one replica'))).toEqual([true, false]);
});

test('on SIGTERM a waiting call gets its token, and the process exits', async () => {
  const draining = await startReplica(manifest);
  const { call, tasks } = await legacyOverHttp(draining.url);
  const gate = newGate();
  const held = call('gate', { name: gate.name });
  const blocked = tasks.result((await tasks.start('parked')).task.taskId).catch((error: unknown) => error);
  await gauge(draining, 'held_calls 2');
  process.kill(draining.pid, 'SIGTERM');
  const { token } = await held;
  expect(await blocked).toMatchObject({
    code: -32603,
    message: expect.stringContaining('Request the result again'),
  });
  expect(await draining.exited).toBe(0);
  gate.open();
  expect((await (await legacyOverHttp(bridge.url)).call('job_status', { token, wait: 30 })).result).toBe(
    'opened',
  );
});

test('an edit is taken up and announced, a broken one is not, and old jobs stay readable', async () => {
  const path = join(tempDir(), 'tasks.json');
  const write = (changes: object) => writeFileSync(path, JSON.stringify({ ...manifest, ...changes }));
  const auth = (token: string) => ({ http: { auth: { tokens: { bot: token } } } });
  write(auth('first-token'));
  const [replica, overStdio] = await Promise.all([startReplica(path), startBridge(path)]);
  const [legacy, modern] = [
    await legacyOverHttp(replica.url, 'first-token'),
    await modernOverHttp(replica.url, 'first-token'),
  ];
  await modern.listen({ toolsListChanged: true });
  const listeners = [legacy.received, modern.received, recordNotifications(overStdio.client.transport!)];
  const token = (await legacy.call('echo')).token!;
  const before = await legacy.names();

  write({ tools: { added: { queeu: 'x' } } });
  await until(() => /not reloaded.*queeu/.test(replica.output()));
  write({ ...auth('first-token'), limits: { rate_limit: true } });
  await until(() => /not reloaded.*rate_limit/.test(replica.output()));
  expect(await legacy.names()).toEqual(before);

  write({ ...auth('first-token'), tools: { added: tool('echo', { exposure: 'tasks' }) } });
  await until(() => listeners.every((received) => received('notifications/tools/list_changed').length === 1));
  expect(await legacy.names()).toEqual(['job_status', 'job_result', 'job_cancel', 'job_list', 'added']);
  expect([
    (await legacy.call('job_result', { token })).status,
    (await modern.tasks.get(token)).status,
  ]).toEqual(['COMPLETED', 'completed']);

  write({});
  await until(() => /not reloaded.*removes http.auth/.test(replica.output()));
  expect((await post(replica.url)).status).toBe(401);

  write(auth('second-token'));
  await until(async () => (await post(replica.url, { authorization: 'Bearer first-token' })).status === 401);
  expect(
    (await (await legacyOverHttp(replica.url, 'second-token')).call('job_result', { token })).status,
  ).toBe('COMPLETED');
});

test('the jobs of a removed polling tool are readable through the shared tools', async () => {
  const path = join(tempDir(), 'tasks.json');
  const write = (...names: string[]) =>
    writeFileSync(path, JSON.stringify({ celery: manifest.celery, tools: tools(...names) }));
  write('echo', 'add');
  const { call, names } = await legacyOverHttp((await startReplica(path)).url);
  const { token } = await call('add_start', { x: 1, y: 2 });
  write('echo');
  await until(async () => !(await names()).includes('add_start'));
  expect((await call('job_result', { token, wait: 30 })).result).toBe(3);
});

test('a subscription to more results than a stream may buffer delivers them all', async () => {
  const modern = await modernOverHttp((await startReplica({ ...manifest, notifications: true })).url);
  const started = await Promise.all(
    Array.from({ length: 250 }, () => modern.start('text', { size: 19_000 })),
  );
  const taskIds = started.map(({ taskId }) => taskId);
  await modern.ended(taskIds.at(-1)!);
  await modern.listen({ taskIds });
  const completed = () =>
    modern.received('notifications/tasks').filter(({ status }) => status === 'completed');
  await until(() => completed().length >= taskIds.length);
  expect(new Set(completed().map(({ taskId }) => taskId))).toEqual(new Set(taskIds));
});
