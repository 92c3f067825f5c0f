import { userInfo } from 'node:os';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { prepareManifest } from '../support/bridge.js';
import { cli, launchCli } from '../support/cli.js';
import { legacyTasks, startModern } from '../support/clients.js';
import { jobsOf } from '../support/adaptive-jobs.js';
import {
  executions,
  newGate,
  startBridge,
  startRedis,
  startWorker,
  tempDir,
  until,
} from '../support/index.js';
import type { Bridge, RedisServer } from '../support/index.js';
import { tool } from '../support/polling.js';
import { startProxy } from '../support/proxy.js';

const guarded = (task: string, more: object = {}) => tool(task, { approval: true, ...more });
const TOOLS = {
  wipe: guarded('echo', { fixed: { key: 'hunter2', who: { $caller: 'name' } }, lost_after: 0.5 }),
  once: guarded('echo', { deduplicate: 0.001 }),
  idle: guarded('echo', { queue: 'idle' }),
  brief: guarded('echo', { approval: { expires: 0.2 } }),
  blind: guarded('echo', { ignore_result: true }),
  flow: {
    approval: true,
    workflow: {
      chain: [
        { task: 'add', args: [1, 2] },
        { task: 'add', args: [4] },
      ],
    },
  },
  locked: tool('gate', { cancel: false, wait: 0, queue: 'parked' }),
  gate: tool('gate', { wait: 0 }),
};

let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
  await startWorker({ broker: redis.url(0), backend: redis.url(1) });
});

const runs = (token: string) => executions().filter(({ id }) => id === token).length;

async function deploy(top: object = {}) {
  const celery = { broker_url: redis.url(0), result_backend: redis.url(1) };
  const manifest = { celery, exposure: 'adaptive', audit: true, tools: TOOLS, ...top };
  const { path } = prepareManifest(manifest);
  const bridge = await startBridge(path);
  const operate = (...args: string[]) => cli(['jobs', ...args, '--manifest', path]);
  const json = async (...args: string[]) => JSON.parse((await operate(...args, '--json')).stdout);
  return { ...jobsOf(bridge), bridge, manifest, path, operate, json };
}

describe.each(['Redis', 'SQLite'])('with the ledger on %s', (store) => {
  let site: Awaited<ReturnType<typeof deploy>>;
  let bridge: Bridge;
  beforeAll(async () => {
    site = await deploy({ state_url: store === 'Redis' ? redis.url(2) : `sqlite:///${tempDir()}/ledger.db` });
    ({ bridge } = site);
  });

  test('a call waits, and of three operators at once, one sends what was shown', async () => {
    const { isError, reply } = await bridge.call('wipe', { table: 'x'.repeat(300) });
    const token = reply.token!;
    expect([isError, reply]).toEqual([
      false,
      {
        token,
        status: 'PENDING',
        approval: 'waiting',
        message: expect.stringContaining(`jobs approve ${token}`),
      },
    ]);
    const { jobs } = await site.json('list', '--waiting');
    expect(jobs).toMatchObject([
      { token, caller: 'local', request: { arguments: { table: 'x'.repeat(300) }, fixed: ['key', 'who'] } },
    ]);
    expect(runs(token)).toBe(0);

    const waiting = site.ended(token);
    const tries = await Promise.all([1, 2, 3].map(() => site.operate('approve', token)));
    expect(tries.map(({ code }) => code).toSorted((a, b) => a! - b!)).toEqual([0, 1, 1]);
    expect(tries.find(({ code }) => code === 1)?.stderr).toContain(`was granted by ${userInfo().username}@`);
    expect(await waiting).toMatchObject({
      status: 'COMPLETED',
      approval: 'granted',
      result: { kwargs: { table: 'x'.repeat(300), key: 'hunter2', who: 'local' } },
    });
    expect([runs(token), (await site.json('list', '--waiting')).jobs]).toEqual([1, []]);
    await until(() =>
      new RegExp(`"action":"decide".*"operator":"${userInfo().username}@.*${token}`).test(bridge.stderr()),
    );
  });

  test('a denied, expired or cancelled request can never be sent', async () => {
    const [denied, expired, cancelled] = [
      await site.start('wipe'),
      await site.start('brief'),
      await site.start('wipe'),
    ];
    await site.operate('deny', denied, '--reason', 'Not on a Friday.');
    expect(await site.cancel(cancelled)).toMatchObject({ status: 'CANCELLED', cancellation: 'removed' });
    expect(await site.status(denied)).toMatchObject({
      status: 'CANCELLED',
      approval: 'denied',
      message: expect.stringContaining('Not on a Friday.'),
    });
    expect(await site.ended(expired)).toMatchObject({ status: 'CANCELLED', approval: 'expired' });

    const tries = await Promise.all(
      [denied, expired, cancelled].map((token) => site.operate('approve', token)),
    );
    expect(tries.map(({ stderr }) => /denied|expired|cancelled/.exec(stderr)?.[0])).toEqual([
      'denied',
      'expired',
      'cancelled',
    ]);
    expect([denied, expired, cancelled].map(runs)).toEqual([0, 0, 0]);
  });

  test('jobs are listed across callers, by filter and by page', async () => {
    const tokens = [
      await site.start('locked'),
      await site.start('locked'),
      await site.start('locked'),
    ].reverse();
    const first = await site.json(
      'list',
      '--tool',
      'locked',
      '--status',
      'pending',
      '--caller',
      'local',
      '--limit',
      '2',
    );
    const second = await site.json('list', '--tool', 'locked', '--cursor', first.next_cursor);
    expect(new Set([...first.jobs, ...second.jobs].map(({ token }) => token))).toEqual(new Set(tokens));
    expect((await site.json('list', '--caller', 'nobody')).jobs).toEqual([]);

    expect(await site.json('cancel', tokens[0]!)).toMatchObject({
      status: 'CANCELLED',
      cancellation: 'removed',
    });
    const { reply } = await bridge.call('job_list', { tool: 'locked', status: 'CANCELLED' });
    expect(reply.jobs).toMatchObject([{ token: tokens[0] }]);
  });
});

describe('a request', () => {
  let site: Awaited<ReturnType<typeof deploy>>;
  beforeAll(async () => {
    site = await deploy({ state_url: redis.url(3) });
  });
  const entry = async (token: string) => (await redis.client(3).get(`mcp-celery:mcp-celery:job:${token}`))!;

  test('keeps its arguments only until the decision, and nothing of fixed', async () => {
    const token = await site.start('blind', { text: `${'x'.repeat(300)}the end` });
    expect(await entry(await site.start('wipe'))).not.toContain('hunter2');
    expect(await entry(token)).toContain('the end');
    const waiting = site.ended(token);
    await site.operate('approve', token);
    expect(await entry(token)).not.toContain('the end');
    expect(await waiting).toMatchObject({ status: 'PENDING', approval: 'granted', tracked: false });
  });

  test('is refused once its tool has changed', async () => {
    const token = await site.start('wipe');
    const tools = { wipe: { ...TOOLS.wipe, fixed: { key: 'other', who: { $caller: 'name' } } } };
    const celery = { ...site.manifest.celery, task_default_queue: 'other' };
    for (const [change, cause] of [
      [{ tools }, 'definition'],
      [{ celery }, 'routing'],
    ] as const) {
      const { path } = prepareManifest({ ...site.manifest, ...change });
      expect((await cli(['jobs', 'approve', token, '--manifest', path])).stderr).toContain(
        `${cause} of wipe has changed`,
      );
    }
    expect([(await site.status(token)).approval, runs(token)]).toEqual(['waiting', 0]);
  });

  test('works with deduplicate, workflows and MCP tasks, and no MCP method grants it', async () => {
    expect(await site.start('once')).toBe(await site.start('once'));
    const modern = await startModern(site.manifest);
    const { taskId, statusMessage } = await modern.start('flow');
    await modern.tasks.update(taskId, { approval: { action: 'accept' } });
    expect([statusMessage, (await site.status(taskId)).approval]).toEqual([
      expect.stringContaining('approves'),
      'waiting',
    ]);
    await site.operate('approve', taskId);
    expect((await modern.ended(taskId)).result.structuredContent.result).toBe(7);

    const legacy = legacyTasks(site.bridge.client);
    const { task } = await legacy.start('wipe');
    expect((await legacy.cancel(task.taskId)).status).toBe('cancelled');
  });

  test('counts toward the limits while it waits', async () => {
    const { start, bridge } = await deploy({ state_url: 'memory://', limits: { max_unfinished_jobs: 1 } });
    await start('blind');
    expect((await bridge.call('wipe')).reply.error?.code).toBe('rate_limited');
  });

  test('waits again when the broker refuses it', async () => {
    const token = await site.start('wipe');
    await redis
      .client()
      .acl('SETUSER', 'reader', 'on', '>pw', '~*', '&*', '+@all', '-lpush', '-eval', '-evalsha');
    const celery = { ...site.manifest.celery, broker_url: `redis://reader:pw@127.0.0.1:${redis.port}/0` };
    const { code } = await cli([
      'jobs',
      'approve',
      token,
      '--manifest',
      prepareManifest({ ...site.manifest, celery }).path,
    ]);
    expect([code, (await site.status(token)).approval]).toEqual([1, 'waiting']);
    await site.operate('approve', token);
    expect((await site.ended(token)).status).toBe('COMPLETED');
  });

  test.each(['before', 'after'])(
    'is sent once when the approver dies %s the broker has it',
    async (moment) => {
      const token = await site.start('idle');
      const proxy = await startProxy(redis.port, {
        failAt: 'mcp-celery:sent:',
        forwardRequests: moment === 'after',
      });
      const celery = { ...site.manifest.celery, broker_url: `redis://127.0.0.1:${proxy.port}/0` };
      const { child, done } = launchCli([
        'jobs',
        'approve',
        token,
        '--manifest',
        prepareManifest({ ...site.manifest, celery }).path,
      ]);
      await until(() => proxy.swallowed() > 0);
      child.kill('SIGKILL');
      await done;
      await until(async () => (await entry(token)).includes('"sentAt"'));
      expect((await redis.client().lrange('idle', 0, -1)).filter((it) => it.includes(token))).toHaveLength(1);
    },
  );

  test('is a working MCP task until the broker confirms it, though its job is not tracked', async () => {
    const tasks = legacyTasks(site.bridge.client);
    const { taskId } = (await tasks.start('blind')).task;
    const proxy = await startProxy(redis.port, { failAt: 'mcp-celery:sent:' });
    const celery = { ...site.manifest.celery, broker_url: `redis://127.0.0.1:${proxy.port}/0` };
    launchCli(['jobs', 'approve', taskId, '--manifest', prepareManifest({ ...site.manifest, celery }).path]);
    await until(() => proxy.swallowed() > 0);
    expect((await tasks.get(taskId)).status).toBe('working');
    await until(async () => (await tasks.get(taskId)).status === 'completed');
    expect(await entry(taskId)).toContain('"sentAt"');
  });

  test('shows nothing on a terminal that could hide or alter it', async () => {
    const tricky = 'a\u001b[2K\r\u202eb\u200b\u009b\u{e0041}\nStatus  COMPLETED';
    const token = await site.start('wipe', { [tricky]: tricky });
    for (const args of [['show', token], ['list'], ['show', token, '--json']]) {
      const { stdout } = await site.operate(...args);
      expect(stdout).toMatch(/^[\n -~…]*$/);
      expect(stdout).not.toMatch(/^Status +COMPLETED/m);
    }
    expect((await site.json('show', token)).request.arguments).toEqual({ [tricky]: tricky });
  });

  test('has a timeline, and needs no running server', async () => {
    const { start, bridge, operate, json } = await deploy({
      state_url: redis.url(4),
      tools: { held: guarded('gate') },
    });
    const gate = newGate();
    const token = await start('held', { name: gate.name });
    await bridge.close();
    await operate('approve', token);
    await gate.started();
    await until(async () => (await json('show', token)).status === 'RUNNING');
    gate.open();
    await until(() => gate.finished());
    const { timeline, result } = await json('show', token);
    expect([result, timeline.map(({ event }: { event: string }) => event)]).toEqual([
      'opened',
      ['asked for', 'approved', 'sent', 'started', 'ended'],
    ]);
    expect((await operate('show', token)).stdout).toMatch(/started +worker-\w+@localhost/);
  });
});
