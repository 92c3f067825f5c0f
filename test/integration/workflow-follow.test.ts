import { spawnSync } from 'node:child_process';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { djangoBackend, sqlalchemyBackend, sqliteFile } from '../support/databases.js';
import { jobsOf } from '../support/adaptive-jobs.js';
import { testPython } from '../support/fixture.js';
import {
  executions,
  newGate,
  startBridge,
  startRedis,
  startWorker,
  type RedisServer,
} from '../support/index.js';
import { tool } from '../support/polling.js';

const TOOLS = {
  split: tool('split', { follow: true, wait: 0 }),
  parrot: tool('parrot', { follow: true, wait: 0 }),
  keyed: tool('keyed', { follow: true, wait: 0 }),
  plain: tool('split', { wait: 0 }),
  add: tool('add', { wait: 0 }),
};

let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});

// Before Celery 5.7 the table of db+ has no children column.
const hasChildrenColumn =
  spawnSync(testPython, ['-c', 'from celery.backends.database.models import Task; Task.children']).status ===
  0;
const STORES = ['Redis', 'django-db', ...(hasChildrenColumn ? ['db+'] : [])];

describe.each(STORES)('follow, with results in %s', (store) => {
  let jobs: ReturnType<typeof jobsOf>;
  const outcome = async (name: string, args = {}) => jobs.ended(await jobs.start(name, args));

  beforeAll(async () => {
    const broker = redis.url(STORES.indexOf(store));
    const { celery, worker } =
      store === 'Redis'
        ? { celery: { result_backend: broker }, worker: { backend: broker } }
        : await (store === 'db+' ? sqlalchemyBackend : djangoBackend)(sqliteFile());
    const [bridge] = await Promise.all([
      startBridge({ celery: { broker_url: broker, ...celery }, exposure: 'adaptive', tools: TOOLS }),
      // SQLite does not let two processes count a chord's members at once.
      startWorker({ app: 'canvases', broker, concurrency: store === 'Redis' ? 2 : 1, ...worker }),
    ]);
    jobs = jobsOf(bridge);
  });

  test.each([
    ['chord', [1, 2, 3], 12],
    ['chord', [], 0],
    ['group', [1, 2], [2, 4]],
    ['group', [], []],
    ['chain', [], 112],
    ['mixed', [1, 2], 8],
    ['fan', [1, 2], [3, 4]],
    ['delay', [], 5],
    ['id', [], 5],
    ['again', [1, 2], 6],
    ['chain id', [], 112],
    ['group id', [1, 2], [2, 4]],
    ['fan id', [1, 2], [3, 4]],
  ])('a returned %s over %j gives its result', async (kind, numbers, result) => {
    const reply = await outcome('split', { kind, numbers });
    expect(reply).toEqual({ token: reply.token, status: 'COMPLETED', result });
  });

  test('it has the progress and the cancel of that work', async () => {
    const gate = newGate();
    const token = await jobs.start('split', { kind: 'gated', name: gate.name });
    await gate.started();
    await gate.progress({ current: 1, total: 2 });
    const reply = await jobs.waitForReply(token, ({ metadata }) => metadata);
    expect([reply.status, reply.progress! > 0.25 && reply.progress! < 1]).toEqual(['RUNNING', true]);
    const before = executions().filter(({ task }) => task === 'identity').length;
    await jobs.cancel(token);
    expect(await jobs.ended(token)).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    expect(executions().filter(({ task }) => task === 'identity')).toHaveLength(before);
  });

  test('and its failure', async () => {
    expect(await outcome('split', { kind: 'failing' })).toMatchObject({
      status: 'FAILED',
      error: { type: 'ValueError' },
    });
  });

  test.each(['failing chain id', 'failing last id', 'failing chord id'])(
    'a %s fails the job',
    async (kind) => {
      expect(await outcome('split', { kind })).toMatchObject({
        status: 'FAILED',
        error: { type: 'ValueError' },
      });
    },
  );

  test("the id of a chord's body is followed only where the result backend links it to the members", async () => {
    const { result, message } = await outcome('split', { kind: 'chord id', numbers: [1, 2] });
    if (store !== 'Redis') expect(message).toMatch(/not followed.*return the AsyncResult/);
    else expect([result, message]).toEqual([6, undefined]);
  });

  test('a chain that is known only by its last id can be cancelled', async () => {
    const gate = newGate();
    const token = await jobs.start('split', { kind: 'gated id', name: gate.name });
    await gate.started();
    await jobs.waitForReply(token, ({ status }) => status === 'RUNNING');
    const before = executions().filter(({ task }) => task === 'identity').length;
    await jobs.cancel(token);
    expect(await jobs.ended(token)).toMatchObject({ status: 'CANCELLED', cancellation: 'stopped' });
    expect(executions().filter(({ task }) => task === 'identity')).toHaveLength(before);
  });

  test("an id that is no task's is the result, and an unrelated child does not fail the job", async () => {
    expect(await outcome('split', { kind: 'row id' })).toMatchObject({
      status: 'COMPLETED',
      result: expect.stringMatching(/^[\da-f-]{36}$/),
      message: expect.stringMatching(/not followed.*One of those tasks has failed/),
    });
  });

  test("a task that looks up someone else's id does not lead to that result", async () => {
    const { token: other } = await outcome('add', { x: 20, y: 22 });
    const reply = await outcome('split', { kind: 'looked-up id', name: other!.split('').reverse().join('') });
    expect(reply).toMatchObject({ result: other, message: expect.stringContaining('not followed') });
  });

  test.each([
    ['split', 'wrapped id'],
    ['split', 'with sibling'],
    ['split', 'own id'],
    ['split', 'busy chain id'],
    ['plain', 'wrapped id'],
    ['plain', 'chain id'],
  ])('%s, %s: the message says that tasks were not followed', async (name, kind) => {
    expect(await outcome(name, { kind })).toMatchObject({
      status: 'COMPLETED',
      message: expect.stringContaining('started other tasks, which were not followed'),
    });
  });

  test("a task that echoes its argument does not lead to someone else's result", async () => {
    const { token: other } = await outcome('add', { x: 20, y: 22 });
    for (const value of [
      [[other, null], null],
      [[other, null], [[[other, null], null]]],
    ]) {
      const reply = await outcome('parrot', { value });
      expect(reply).toMatchObject({ result: value, message: expect.stringContaining('not followed') });
    }
    expect((await outcome('parrot', { value: other })).result).toBe(other);
    expect((await outcome('keyed', { key: other })).message).toContain('came with the call');
  });

  test('without follow, the message says what such a result is', async () => {
    expect(await outcome('plain', { kind: 'chord', numbers: [1] })).toMatchObject({
      status: 'COMPLETED',
      message: expect.stringMatching(/not take the result as the outcome of the work.*follow: true/),
    });
  });
});
