import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { startModern } from '../support/clients.js';
import { sqlalchemyBackend, sqliteFile } from '../support/databases.js';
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
import type { Bridge, RedisServer, WorkerOptions } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { type RabbitServer, startRabbit } from '../support/rabbitmq.js';

const arg = (name: string) => ({ $arg: name });
const item = { $item: true };
const gate = (name: object) => ({ task: 'gate', kwargs: { name }, immutable: true });
const doubles = { task: 'add', each: arg('numbers'), args: [item, item], immutable: true };
const gates = { ...gate(item), each: arg('names') };
const pair = { group: [{ task: 'identity' }, { task: 'identity' }] };
const [list, text] = [{ type: 'array' }, { type: 'string' }];
const tool = (workflow: object, properties: object = {}, more: object = {}) => ({
  workflow,
  input_schema: { properties },
  wait: 0,
  ...more,
});

const CHAINS = {
  line: tool(
    { chain: [{ task: 'add', args: [1, 2] }, gate(arg('name')), { task: 'note', kwargs: { tag: 'end' } }] },
    { name: text },
  ),
  broken: tool({
    chain: [
      { task: 'add', args: [1, 2] },
      { task: 'fail', args: ['value'], immutable: true },
      { task: 'identity' },
    ],
  }),
  brokenBeforeGroup: tool({ chain: [{ task: 'fail', args: ['value'] }, pair] }),
  clumsy: tool({
    chain: [
      { task: 'add', args: [1, 2] },
      { task: 'add', args: [1, 2] },
    ],
  }),
  partial: tool({ group: [gate(arg('name')), { task: 'add', args: [1] }] }, { name: text }),
  spread: tool(doubles, { numbers: list }),
};
const CHORDS = {
  brokenBeforeChord: tool({ chain: [{ task: 'fail', args: ['value'] }, pair, { task: 'identity' }] }),
  sum: tool({ chain: [doubles, { task: 'total' }] }, { numbers: list }),
  fan: tool({ chain: [gates, { task: 'identity' }] }, { names: list }),
  half: tool(
    { chain: [{ group: [gate(arg('name')), { task: 'fail', args: ['value'] }] }, { task: 'identity' }] },
    { name: text },
  ),
};

let redis: RedisServer;
let db = 0;
beforeAll(async () => {
  redis = await startRedis({ args: ['--databases', '32'] });
});

async function deploy(
  celery: { broker_url: string; result_backend?: string },
  top: object,
  options: Partial<WorkerOptions> = {},
) {
  const manifest = { celery, exposure: 'adaptive', state_url: `sqlite:///${tempDir()}/ledger.db`, ...top };
  const { broker_url: broker, result_backend: backend } = celery;
  const [bridge, worker] = await Promise.all([
    startBridge(manifest),
    startWorker({ app: 'canvases', broker, backend, ...options }),
  ]);
  const jobs = jobsOf(bridge);
  const outcome = async (name: string, args = {}) => jobs.ended(await jobs.start(name, args));
  return { ...jobs, outcome, bridge, worker, manifest };
}
type Deployed = Awaited<ReturnType<typeof deploy>>;

const ran = (token: string) =>
  executions()
    .filter(({ id }) => id.startsWith(token.slice(0, -3)))
    .map(({ task }) => task);

function chainSuite(site: () => Deployed, { exceptions = true } = {}) {
  test('a chain is one job, whose progress and message follow its steps', async () => {
    const { running, waitForReply, ended } = site();
    const { gate: held, token } = await running('line');
    const reply = await waitForReply(token, ({ message }) => message?.includes('In progress: gate'));
    expect(reply).toMatchObject({
      status: 'RUNNING',
      progress: 0.333,
      message: expect.stringContaining('1 of 3'),
    });
    held.open();
    expect(await ended(token)).toEqual({ token, status: 'COMPLETED', result: ['end', 'opened'] });
  });

  test('a failure names its step', async () => {
    const reply = await site().outcome('broken');
    expect(reply).toMatchObject({ status: 'FAILED', error: { code: 'task_failed', step: 'fail' } });
    expect(reply.error?.type).toBe(exceptions ? 'ValueError' : undefined);
    expect(ran(reply.token!)).toEqual(['add', 'fail']);
  });

  test('a failure before a group keeps its own exception', async () => {
    const { error } = await site().outcome('brokenBeforeGroup');
    expect(error).toMatchObject({ code: 'task_failed', step: 'fail' });
    expect(error?.type).toBe(exceptions ? 'ValueError' : undefined);
  });

  test('a step that cannot send the next one fails the job', async () => {
    expect(await site().outcome('clumsy')).toMatchObject({ status: 'FAILED', error: { step: 'add' } });
  });

  test('what a half-sent group got blames no member, and can be cancelled', async () => {
    const { running, ended, cancel, worker } = site();
    const { token } = await running('partial');
    const reply = await ended(token);
    expect([reply.status, reply.error?.step]).toEqual(['FAILED', undefined]);
    expect(reply.message).toContain('may still run. Cancel this job');
    await cancel(token);
    await until(() => worker.output().includes(`Terminating ${token.slice(0, -3)}`));
  });

  test.each([[[]], [[4]], [[1, 2, 3]], [undefined]])('a last group over %j gives a list', async (numbers) => {
    expect((await site().outcome('spread', { numbers })).result).toEqual((numbers ?? []).map((n) => 2 * n));
  });

  test('a cancel stops the step that runs, and no later one starts', async () => {
    const { running, cancel, ended, outcome } = site();
    const { token } = await running('line');
    await cancel(token);
    const reply = await ended(token);
    expect(reply).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    expect(reply.message).toMatch(/signalled the task.*Steps done: 1 of 3.*not undone/);
    await outcome('spread', { numbers: [1] });
    expect(ran(token)).toEqual(['add', 'gate']);
  });
}

function chordSuite(site: () => Deployed) {
  test("a failure before a chord leaves its own exception in the worker's log", async () => {
    const { outcome, worker } = site();
    const logged = worker.output().length;
    const { error } = await outcome('brokenBeforeChord');
    expect(error).toMatchObject({ code: 'task_failed', step: 'fail', type: 'ValueError' });
    await until(() => worker.output().includes("ValueError('bad input')", logged));
    expect(worker.output()).not.toContain("no attribute 'task_id'");
  });

  test.each([[[]], [[4]], [[1, 2, 3]]])('a chord over %j gives its body the list', async (numbers) => {
    expect((await site().outcome('sum', { numbers })).result).toBe(
      numbers.reduce((sum, n) => sum + 2 * n, 0),
    );
  });

  test("a member's failure ends the job while the others still run", async () => {
    const held = newGate();
    const reply = await site().outcome('half', { name: held.name });
    expect(reply).toMatchObject({ status: 'FAILED', error: { type: 'ValueError', step: 'fail' } });
    expect([reply.message, held.finished()]).toEqual([expect.stringContaining('were not stopped'), false]);
    await site().cancel(reply.token!);
    await site().waitForReply(reply.token!, ({ message }) => !message?.includes('may still run'));
    expect(held.finished()).toBe(false);
  });

  test('a cancel covers the members that run, those that wait and the body', async () => {
    const { start, cancel, ended, outcome, status } = site();
    const held = Array.from({ length: 14 }, () => newGate());
    const token = await start('fan', { names: held.map(({ name }) => name) });
    await until(() => ran(token).filter((task) => task === 'gate').length === 2);
    await cancel(token);
    expect(await ended(token)).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    await outcome('sum', { numbers: [1] });
    expect(held.filter((it) => it.finished())).toEqual([]);
    expect([ran(token).includes('identity'), (await status(token)).late]).toEqual([false, undefined]);
  });
}

describe('on Redis', () => {
  let site: Deployed;
  beforeAll(async () => {
    const url = redis.url(db++);
    const tools = {
      ...CHAINS,
      ...CHORDS,
      parked: tool({ chain: [{ task: 'add', queue: 'parked' }, { task: 'identity' }] }),
      lossy: tool(
        {
          chain: [
            { task: 'add', args: [1, 2] },
            { task: 'ignoring', immutable: true },
          ],
        },
        {},
        { lost_after: 1 },
      ),
      long: tool({ task: 'text', each: [60_000, 60_000], args: [item] }),
      values: tool(
        {
          chain: [
            { task: 'add', args: [1, 2] },
            {
              task: 'echo',
              kwargs: { who: { $caller: 'name' }, deep: [{ a: arg('a') }], b: arg('b'), key: arg('key') },
            },
          ],
        },
        { a: {}, b: text },
        { fixed: { key: 'k' } },
      ),
      routed: tool({
        chain: [
          { task: 'add', args: [1, 2] },
          {
            task: 'read_request',
            args: [['delivery_info', 'timelimit', 'tenant']],
            immutable: true,
            queue: 'gpu',
            time_limit: 50,
            headers: { tenant: 'acme' },
          },
        ],
      }),
    };
    site = await deploy({ broker_url: url, result_backend: url }, { tools }, { queues: ['celery', 'gpu'] });
  });

  chainSuite(() => site);
  chordSuite(() => site);

  test("a running step's own progress counts in, on an MCP task too", async () => {
    const modern = await startModern(site.manifest);
    const held = newGate();
    const { taskId } = await modern.start('line', { name: held.name });
    await held.started();
    await held.progress({ current: 1, total: 2 });
    await site.waitForReply(taskId, ({ progress }) => progress === 0.5);
    expect((await modern.tasks.get(taskId)).statusMessage).toMatch(/^RUNNING 50%.*In progress: gate/);
    held.open();
    expect((await modern.ended(taskId)).result.structuredContent.result).toEqual(['end', 'opened']);
  });

  test('it finishes with no bridge', async () => {
    const doomed = await startBridge(site.manifest);
    const held = newGate();
    const token = await jobsOf(doomed).start('fan', { names: [held.name] });
    await doomed.kill();
    held.open();
    await until(() => ran(token).includes('identity'));
    expect((await site.ended(token)).result).toEqual(['opened']);
  });

  test("values are filled in once, and a model's are never taken for references", async () => {
    expect((await site.outcome('values', { a: arg('key') })).result).toEqual({
      args: [3],
      kwargs: { who: 'local', deep: [{ a: arg('key') }], key: 'k' },
    });
  });

  test('a step has its own queue, limits and headers', async () => {
    expect((await site.outcome('routed')).result).toMatchObject({
      delivery_info: { routing_key: 'gpu' },
      timelimit: [50, null],
      tenant: 'acme',
    });
  });

  test('one that has not started is removed whole', async () => {
    expect((await site.cancel(await site.start('parked'))).cancellation).toBe('removed');
  });

  test('a step that leaves no outcome ends the job as unknown, by its name', async () => {
    expect((await site.outcome('lossy')).error).toMatchObject({ code: 'outcome_unknown', step: 'ignoring' });
  });

  test("a last group's long results are read when they are asked for", async () => {
    const { token } = await site.outcome('long');
    const { preview } = (await site.bridge.call('job_result', { token })).reply;
    expect(preview).toMatchObject({
      text: expect.stringMatching(/^\["a \\"quoted/),
      size: expect.any(Number),
    });
  });

  test('a fan-out past the limit is refused, and nothing is sent', async () => {
    const before = (await site.bridge.call('job_list', { limit: 1 })).reply.jobs as { token: string }[];
    const { error } = (await site.bridge.call('sum', { numbers: Array(1001).fill(1) })).reply;
    expect(error).toEqual({ code: 'too_large', message: expect.stringContaining('numbers has 1001 items') });
    expect((await site.bridge.call('job_list', { limit: 1 })).reply.jobs).toMatchObject([
      { token: before[0]!.token },
    ]);
  });

  test.each([
    ['Redis', () => redis.url(db++)],
    ['SQLite', () => 'memory://'],
  ])("a fan-out counts toward the caller's limits, in a ledger on %s", async (_, stateUrl) => {
    const limits = { max_unfinished_jobs: 4, rate_limit: '7/h' };
    const bridge: Bridge = await startBridge({ ...site.manifest, state_url: stateUrl(), limits });
    const held = newGate();
    const fan = async (count: number) =>
      (await bridge.call('fan', { names: Array(count).fill(held.name) })).reply;
    expect((await fan(5)).error?.code).toBe('too_large');
    const { token } = await fan(3);
    expect((await fan(2)).error?.message).toMatch(/4 unfinished jobs.*counts as 2/);
    held.open();
    await jobsOf(bridge).ended(token!);
    await jobsOf(bridge).ended((await fan(3)).token!);
    expect((await fan(2)).error?.message).toContain('7 times');
    expect((await fan(1)).error).toBeUndefined();
  });
});

describe('with results in SQL', () => {
  let site: Deployed;
  beforeAll(async () => {
    const { worker } = await sqlalchemyBackend(sqliteFile());
    site = await deploy({ broker_url: redis.url(db++), result_backend: worker.backend }, { tools: CHORDS });
  });

  test('a chord completes', async () => {
    expect((await site.outcome('sum', { numbers: [1, 2, 3] })).result).toBe(12);
  });

  test('a cancelled chord leaves no task polling for it', async () => {
    const held = Array.from({ length: 14 }, () => newGate());
    const token = await site.start('fan', { names: held.map(({ name }) => name) });
    await held[0]!.started();
    await site.cancel(token);
    expect(await site.ended(token)).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    await until(() => /Chord '[^']+' raised/.test(site.worker.output()));
  });
});

describe('with callbacks and no result backend', () => {
  let site: Deployed;
  beforeAll(async () => {
    site = await deploy({ broker_url: redis.url(db++) }, { tools: CHAINS, callback: 'result' });
  });

  chainSuite(() => site, { exceptions: false });
});

describeWith(['rabbitmq'])('on RabbitMQ', () => {
  let rabbit: RabbitServer;
  let site: Deployed;
  beforeAll(async () => {
    rabbit = await startRabbit();
  });

  describe('with rpc://', () => {
    beforeAll(async () => {
      site = await deploy({ broker_url: rabbit.url(), result_backend: 'rpc://' }, { tools: CHAINS });
    });
    chainSuite(() => site);
    afterAll(() => site.worker.stop());
  });

  describe('with results in Redis', () => {
    beforeAll(async () => {
      site = await deploy({ broker_url: rabbit.url(), result_backend: redis.url(db++) }, { tools: CHORDS });
    });
    chordSuite(() => site);
  });
});
