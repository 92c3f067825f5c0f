import { beforeAll, describe, expect, test } from '@jest/globals';
import { resultsFor } from '../../../src/celery/connect.js';
import {
  djangoBackend,
  sqlalchemyBackend,
  sqliteFile,
  startMariadb,
  startPostgres,
  type Backend,
  type Database,
} from '../../support/databases.js';
import {
  defer,
  newGate,
  runPython,
  startBridge,
  startRedis,
  startWorker,
  until,
  type Bridge,
  type RedisServer,
} from '../../support/index.js';
import { describeWith } from '../../support/installed.js';
import { run, start, statusWhen, tool } from '../../support/polling.js';
import { doctorProblems, initWith } from '../../support/project.js';
import { celeryVersion } from '../../support/redis-jobs.js';

const tools = { careful: tool('careful', { abortable: true }), add: tool('add'), fail: tool('fail') };
let redis: RedisServer;
let celery: Record<string, unknown>;
let env: NodeJS.ProcessEnv;
let databases = 0;

beforeAll(async () => {
  redis = await startRedis({ args: ['--databases', '32'] });
  celery = { broker_url: redis.url(0), result_backend: redis.url(0) };
  env = { CELERY_BROKER_URL: redis.url(0), CELERY_RESULT_BACKEND: redis.url(0) };
  await startWorker({ app: 'bases_app', broker: redis.url(0), backend: redis.url(0) });
});

describe('locks that senders take', () => {
  test("are skipped, and a job's end releases the one that a Python sender holds", async () => {
    await runPython(
      'from bases_app import *\nfor task in single, once: task.apply_async(kwargs={"key": 1}, queue="parked")',
      { env },
    );
    const client = redis.client();
    const locks = async () => [...(await client.keys('SINGLETONLOCK_*')), ...(await client.keys('qo_*'))];
    expect(await locks()).toHaveLength(2);
    const bridge = await startBridge({
      celery,
      tools: { single: tool('locked.single'), once: tool('locked.once') },
    });
    for (const name of ['single', 'once']) expect((await run(bridge, name, { key: 1 })).reply.result).toBe(1);
    await until(async () => (await locks()).length === 0);
  });

  test('init writes the nearest deduplicate, and points to abortable', async () => {
    const windows = ({ tools: written }: any) =>
      ['single', 'forever', 'once', 'add'].map((name) => written[name].deduplicate);
    const fromApp = await initWith(['-A', 'bases_app'], env);
    expect(windows(fromApp.manifest)).toEqual([120, 3600, 900, undefined]);
    expect(fromApp.stdout).toMatch(/locks of celery-singleton[^]*locks of celery-once[^]*abortable: true/);
    expect(fromApp.stdout).not.toContain('Make these edits');
    expect(fromApp.text).toMatch(/# celery-once takes its lock.*releases that lock/);
    const fromWorkers = await initWith(['--from-workers'], env);
    expect(windows(fromWorkers.manifest)).toEqual([120, 3600, 3600, undefined]);
  });

  test('doctor names them, and a tool whose abortable does not fit its task', async () => {
    const more = {
      single: tool('locked.single'),
      once: tool('locked.once', { deduplicate: 60 }),
      rough: tool('careful'),
      deaf: tool('add', { abortable: true }),
    };
    expect(await doctorProblems({ celery, tools: { ...tools, ...more } })).toEqual([
      expect.stringMatching(/^warning tasks: .*celery-singleton .*Set tools.single.deduplicate/),
      expect.stringMatching(/^warning tasks: .*celery-once .*deduplicate covers only/),
      expect.stringMatching(/^warning tasks: .*Set tools.rough.abortable/),
      expect.stringMatching(/^warning tasks: .*Remove tools.deaf.abortable/),
    ]);
  });
});

async function running(bridge: Bridge, args: object = {}) {
  const gate = newGate();
  const token = await start(bridge, 'careful', { name: gate.name, ...args });
  await gate.started();
  return { gate, token };
}

async function expectAbort(bridge: Bridge, args: object = {}) {
  const { gate, token } = await running(bridge, args);
  await bridge.call('careful_cancel', { token });
  await bridge.call('careful_status', { token, wait: 20 });
  // Read once more: the stored SUCCESS must not come back as a late outcome.
  expect((await bridge.call('careful_status', { token })).reply).toEqual({
    token,
    status: 'CANCELLED',
    cancellation: 'stopped',
    message: expect.stringMatching(/may have stopped early or finished. It returned "cleaned up"/),
  });
  expect(gate.finished()).toBe(false);
}

/** With no stored state and with one; and never over an outcome. */
async function expectAborts({ celery: settings, worker }: Backend) {
  const broker_url = redis.url(++databases);
  const [bridge] = await Promise.all([
    startBridge({ celery: { broker_url, ...settings }, tools }),
    startWorker({ app: 'bases_app', broker: broker_url, concurrency: 1, ...worker }),
  ]);
  const ended = [await run(bridge, 'add', { x: 1, y: 2 }), await run(bridge, 'fail', { kind: 'value' })];
  await expectAbort(bridge);
  await expectAbort(bridge, { report: true });

  const store = resultsFor(settings, () => undefined as never)!;
  defer(() => store.close());
  const tokens = ended.map(({ reply }) => reply.token!);
  expect(await Promise.all(tokens.map((token) => store.abort!(token)))).toEqual([false, false]);
  expect(await store.read(tokens)).toMatchObject([{ result: 3 }, { error: { type: 'ValueError' } }]);
}

describe('an abortable task on Redis', () => {
  test.each([
    { result_serializer: 'pickle', result_accept_content: ['pickle'] },
    { result_serializer: 'msgpack', result_accept_content: ['msgpack'] },
  ])('is asked to stop in $result_serializer', (config) => {
    const backend = redis.url(31);
    return expectAborts({ celery: { result_backend: backend, ...config }, worker: { backend, config } });
  });

  test('is asked again when it writes over the request; left alone, it completes', async () => {
    const bridge = await startBridge({ celery, tools });
    await expectAbort(bridge, { overwrite: true });
    const { gate, token } = await running(bridge);
    gate.open();
    expect((await bridge.call('careful_result', { token, wait: 20 })).reply.result).toBe('all done');
  });

  test('is stopped on a solo worker, which answers no one meanwhile, under a key prefix', async () => {
    const url = redis.url(++databases);
    const prefix = (await celeryVersion()) >= 503 ? { global_keyprefix: 'prod:' } : {};
    const config = { result_backend_transport_options: prefix };
    const [bridge] = await Promise.all([
      startBridge({ celery: { broker_url: url, result_backend: url, ...config }, tools }),
      startWorker({ app: 'bases_app', broker: url, backend: url, config, pool: 'solo' }),
    ]);
    await expectAbort(bridge);
  });

  test('goes on where the bridge may not write, and the replies say so', async () => {
    await redis.client().acl('SETUSER', 'reader', 'on', '>secret', '%R~*', '&*', '+@all');
    const result_backend = redis.url(0).replace('//', '//reader:secret@');
    const bridge = await startBridge({
      celery: { ...celery, result_backend },
      state_url: redis.url(30),
      tools,
    });
    const { gate, token } = await running(bridge);
    await bridge.call('careful_cancel', { token });
    const told = await statusWhen(bridge, 'careful', token, ({ message }) =>
      message?.includes('could not be asked'),
    );
    expect(told).toMatchObject({ status: 'RUNNING', cancellation: 'requested' });
    gate.open();
    expect((await bridge.call('careful_result', { token, wait: 20 })).reply).toMatchObject({
      status: 'COMPLETED',
      cancellation: 'too_late',
      result: 'all done',
    });
  });
});

function onSql(open: () => Promise<Database>) {
  let database: Database;
  beforeAll(async () => {
    database = await open();
  });
  test.each([
    ['db+', sqlalchemyBackend],
    ['django-db', djangoBackend],
  ])('is asked to stop through %s', async (_name, backendOn) =>
    expectAborts(await backendOn(await database.fresh())),
  );
}

describe('an abortable task on SQLite', () => onSql(() => Promise.resolve(sqliteFile())));
describeWith(['postgres'])('an abortable task on PostgreSQL', () => onSql(startPostgres));
describeWith(['mariadb'])('an abortable task on MariaDB', () => onSql(startMariadb));
