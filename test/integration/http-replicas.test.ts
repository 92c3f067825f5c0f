import { beforeAll, expect, test } from '@jest/globals';
import { readJson } from '../support/clients.js';
import { legacyOverHttp, modernOverHttp, startBalancer, startReplica } from '../support/http.js';
import { newGate, startRedis, startWorker, until, type Reply } from '../support/index.js';
import { onRedis, tool, tools } from '../support/polling.js';

const [ALICE, BOB, CAROL] = ['alice-token', 'bob-token', 'carol-token'];
let manifest: object;
let url: string;

beforeAll(async () => {
  const redis = await startRedis();
  manifest = {
    celery: onRedis(redis).celery,
    exposure: 'adaptive',
    notifications: true,
    http: {
      auth: {
        tokens: { alice: { token: ALICE, scopes: ['admin'], claims: { tenant: 7 } }, bob: BOB, carol: CAROL },
      },
    },
    limits: { max_unfinished_jobs: 5 },
    tools: {
      ...tools('add'),
      gate: tool('gate', { wait: 0 }),
      polled: tool('gate', { exposure: 'polling' }),
      parked: tool('add', { wait: 0, queue: 'nobody' }),
      scarce: tool('echo', { rate_limit: '3/h' }),
      once: tool('echo', { deduplicate: 600 }),
      named: tool('echo', { callers: ['alice'] }),
      scoped: tool('echo', { scopes: ['admin'], exposure: 'polling' }),
      bound: tool('echo', { fixed: { tenant: { $claim: 'tenant' }, by: { $caller: 'name' } } }),
    },
  };
  const replicas = Promise.all([startReplica(manifest), startReplica(manifest)]);
  await startWorker(onRedis(redis).worker);
  url = await startBalancer(await replicas);
});

test('a job started on one replica is awaited on another after the first is killed', async () => {
  const doomed = await startReplica(manifest);
  const gate = newGate();
  const { token } = await (await legacyOverHttp(doomed.url, ALICE)).call('polled_start', { name: gate.name });
  await doomed.kill();
  const held = (await legacyOverHttp(url, ALICE)).call('polled_result', { token, wait: 30 });
  gate.open();
  expect((await held).result).toBe('opened');
});

test('a 2025 client is pushed its own tasks, whichever replica holds its stream', async () => {
  const [mine, other] = [await legacyOverHttp(url, ALICE), await legacyOverHttp(url, ALICE)];
  for (const gate of [newGate(), newGate()]) {
    const { taskId } = (await mine.tasks.start('gate', { name: gate.name })).task;
    const last = () => mine.received('notifications/tasks/status').findLast((it) => it.taskId === taskId);
    await gate.progress({ percent: 60 });
    await until(() => last()?.statusMessage.includes('60%'));
    gate.open();
    await until(() => last()?.status === 'completed');
    expect((await mine.tasks.result(taskId)).structuredContent?.result).toBe('opened');
    await mine.client.ping();
  }
  expect(other.received('notifications/tasks/status')).toEqual([]);
});

test('a 2026 client gets tasks and push, or plain results', async () => {
  const modern = await modernOverHttp(url, ALICE);
  const gate = newGate();
  const { taskId } = await modern.start('gate', { name: gate.name });
  await modern.listen({ taskIds: [taskId] });
  await gate.progress({ percent: 25 });
  gate.open();
  await until(() => modern.received('notifications/tasks').at(-1)?.status === 'completed');
  expect(modern.received('notifications/tasks').some((it) => it.statusMessage.includes('25%'))).toBe(true);
  expect((await modern.ended(taskId)).result.structuredContent.result).toBe('opened');

  const plain = await modernOverHttp(url, ALICE, { withTasks: false });
  expect(
    (await plain.client.callTool({ name: 'add', arguments: { x: 1, y: 2 } })).structuredContent,
  ).toMatchObject({ result: 3 });
  await expect(plain.listen({ taskIds: [taskId] })).rejects.toThrow(/-32021|extension/);
});

test("another caller's job does not exist, on any path", async () => {
  const [alice, bob, bobModern] = [
    await legacyOverHttp(url, ALICE),
    await legacyOverHttp(url, BOB),
    await modernOverHttp(url, BOB),
  ];
  const gate = newGate();
  const token = (await alice.call('polled_start', { name: gate.name })).token!;
  const uri = `mcp://results/polled/${token}`;
  const unknown = await bob.call('job_status', { token: 'nope' });

  for (const name of [
    'job_status',
    'job_result',
    'job_cancel',
    'polled_status',
    'polled_result',
    'polled_cancel',
  ]) {
    expect(await bob.call(name, { token })).toEqual(unknown);
  }
  expect((await bob.call('job_status', { tokens: [token] })).jobs).toEqual([{ token, ...unknown }]);
  expect([(await bob.call('job_list')).jobs, (await bob.tasks.list()).tasks]).toEqual([[], []]);
  const requests = [
    ...[bob.tasks.get, bob.tasks.result, bob.tasks.cancel].map((request) => () => request(token)),
    () => bobModern.tasks.get(token),
    () => bobModern.tasks.cancel(token),
    () => bobModern.tasks.update(token, {}),
    () => readJson(bob.client, uri),
    () => readJson(bobModern.client, uri),
  ];
  for (const request of requests) await expect(request()).rejects.toMatchObject({ code: -32602 });
  await bobModern.listen({ taskIds: [token], resourceSubscriptions: [uri], toolsListChanged: true });
  expect(bobModern.received('notifications/subscriptions/acknowledged')[0].notifications).toEqual({
    toolsListChanged: true,
  });

  gate.open();
  expect(await alice.call('job_status', { token, wait: 30 })).toEqual({
    token,
    status: 'COMPLETED',
    result: 'opened',
  });
  expect((await alice.call('once')).token).not.toBe((await bob.call('once')).token);
});

test('a tool for certain callers, scopes or claims is hidden from the rest', async () => {
  const [alice, bob] = [await legacyOverHttp(url, ALICE), await legacyOverHttp(url, BOB)];
  const visible = await bob.names();
  const hidden = (await alice.names()).filter((name) => !visible.includes(name));
  expect(hidden).toEqual([
    'named',
    'scoped_start',
    'scoped_status',
    'scoped_result',
    'scoped_cancel',
    'bound',
  ]);
  await expect(bob.call('named')).rejects.toThrow(/Unknown tool named\.$/);
  await expect(bob.tasks.start('bound')).rejects.toMatchObject({ code: -32602 });
  expect((await alice.call('bound')).result).toEqual({ args: [], kwargs: { tenant: 7, by: 'alice' } });
  expect((await alice.call('bound', { tenant: 8 })).error?.code).toBe('invalid_arguments');
});

test('the rate limit and the cap hold across replicas, for each caller', async () => {
  const [carol, alice] = [await legacyOverHttp(url, CAROL), await legacyOverHttp(url, ALICE)];
  const burst = (name: string) => Promise.all(Array.from({ length: 10 }, () => carol.call(name)));
  const refused = (replies: Reply[]) => replies.flatMap(({ error }) => error ?? []);

  const errors = refused(await burst('scarce'));
  expect(errors.map(({ code }) => code)).toEqual(Array(7).fill('rate_limited'));
  expect(errors[0]!.retry_after).toBeGreaterThan(3500);
  expect((await alice.call('scarce')).status).toBe('COMPLETED');

  const parked = await burst('parked');
  expect(refused(parked)).toEqual(
    Array(5).fill({ code: 'rate_limited', message: expect.stringContaining('5 unfinished'), retry_after: 5 }),
  );
  await carol.call('job_cancel', { token: parked.find(({ token }) => token)!.token });
  expect(refused(await burst('parked'))).toHaveLength(9);
});
