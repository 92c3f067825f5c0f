import { beforeAll, describe, expect, test } from '@jest/globals';
import {
  type Backend,
  type Database,
  djangoBackend,
  type ServedDatabase,
  sqlalchemyBackend,
  sqliteFile,
  startMariadb,
  startPostgres,
} from '../support/databases.js';
import {
  type RedisServer,
  runPython,
  startBridge,
  startRedis,
  startWorker,
  until,
} from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { run, start, tool, tools } from '../support/polling.js';

let redis: RedisServer;
let brokers = 0;
beforeAll(async () => {
  redis = await startRedis();
});

/** `config` goes to the worker and the bridge alike. */
async function deploy(backend: Backend, config: Record<string, unknown> = {}) {
  const broker = redis.url(brokers++);
  const manifest = {
    celery: { broker_url: broker, ...backend.celery, ...config },
    tools: { ...tools('add', 'echo', 'fail', 'value'), parked: tool('add', { queue: 'parked' }) },
  };
  const [bridge] = await Promise.all([
    startBridge(manifest),
    startWorker({ broker, concurrency: 1, config, ...backend.worker }),
  ]);
  return bridge;
}

async function expectValues(bridge: Awaited<ReturnType<typeof deploy>>) {
  expect((await run(bridge, 'value', { kind: 'typed' })).reply.result).toMatchObject({
    datetime: expect.stringMatching(/^2024-01-02T03:04:05(\+00:00|Z)$/),
    date: expect.stringMatching(/^2024-01-02/),
    decimal: '19.99',
    uuid: '12345678-1234-5678-1234-567812345678',
  });
  expect((await run(bridge, 'value', { kind: 'nan' })).reply.result).toEqual([
    'NaN',
    'Infinity',
    '-Infinity',
  ]);
  expect((await run(bridge, 'value', { kind: 'big_int' })).text).toContain('1915883588174806058');
  expect((await run(bridge, 'value', { kind: 'none' })).reply).toMatchObject({
    status: 'COMPLETED',
    result: null,
  });
  expect((await run(bridge, 'echo', { text: 'é🎉' })).reply.result).toEqual({
    args: [],
    kwargs: { text: 'é🎉' },
  });
  expect((await run(bridge, 'fail', { kind: 'structured' })).reply).toMatchObject({
    status: 'FAILED',
    error: {
      code: 'task_failed',
      type: 'QuotaExceeded',
      message: expect.stringMatching(/limit.: ?10\}, 42/),
    },
  });
}

async function asReader(db: Database, grants: string[]): Promise<Database> {
  for (const grant of grants) await db.query(grant);
  return { ...db, url: db.url.replace(/\/\/.*@/, '//reader:secret@') };
}

async function expectRestart(db: ServedDatabase, bridge: Awaited<ReturnType<typeof deploy>>, insert: string) {
  const token = await start(bridge, 'parked');
  const waiting = bridge.call('parked_result', { token, wait: 30 });
  // Reads are served in order, so after this one the wait has begun.
  await bridge.call('parked_status', { token });
  await db.stop();
  await until(() => bridge.stderr().includes('cannot be reached'));
  await db.restart();
  await db.query(insert.replace('TOKEN', token));
  expect((await waiting).reply).toEqual({ token, status: 'COMPLETED', result: 42 });
}

const inserting = (table: string) =>
  `INSERT INTO ${table} (id, task_id, status, result) VALUES (1000, 'TOKEN', 'SUCCESS', '42')`;

describe('SQLite', () => {
  test.each([
    ['db+', sqlalchemyBackend],
    ['django-db', djangoBackend],
  ])('%s reads msgpack', async (_name, backendOn) => {
    const config = { result_serializer: 'msgpack', accept_content: ['json', 'msgpack'] };
    const backend = await backendOn(sqliteFile());
    const bridge = await deploy({
      celery: { ...backend.celery, result_serializer: 'msgpack' },
      worker: { ...backend.worker, config },
    });
    // As msgpack, 51 is the byte of the digit 3.
    expect((await run(bridge, 'add', { x: 50, y: 1 })).reply.result).toBe(51);
    expect((await run(bridge, 'echo', { a: [1.5] })).reply.result).toEqual({
      args: [],
      kwargs: { a: [1.5] },
    });
    expect((await run(bridge, 'fail', { kind: 'value' })).reply.error).toMatchObject({
      type: 'ValueError',
      message: 'bad input',
    });
  });

  test('db+ reads the pickles of older workers from the same table, as data only', async () => {
    const db = sqliteFile();
    const bridge = await deploy(await sqlalchemyBackend(db));
    await expectValues(bridge);
    const tokens = await Promise.all([1, 2, 3].map(() => start(bridge, 'parked')));
    await runPython(`
import fractions, pickle, sqlite3, fixture
rows = [
    ("SUCCESS", fixture.typed_values()),
    ("SUCCESS", {"share": fractions.Fraction(1, 3)}),
    ("FAILURE", fixture.QuotaExceeded(10)),
]
with sqlite3.connect(${JSON.stringify(db.name)}) as db:
    for token, (status, value) in zip(${JSON.stringify(tokens)}, rows):
        sql = "INSERT INTO celery_taskmeta (task_id, status, result) VALUES (?, ?, ?)"
        db.execute(sql, (token, status, pickle.dumps(value, 5)))`);
    const unreadable = (name: string) => ({
      code: 'unreadable_result',
      message: expect.stringContaining(name),
    });
    const results = await Promise.all(tokens.map((token) => bridge.call('parked_result', { token })));
    expect(results.map(({ reply }) => reply)).toMatchObject([
      { status: 'COMPLETED', result: { datetime: '2024-01-02T03:04:05+00:00', decimal: '19.99' } },
      { status: 'COMPLETED', error: unreadable('fractions.Fraction') },
      { status: 'FAILED', error: { type: 'QuotaExceeded', message: '10' } },
    ]);
  });
});

describeWith(['postgres'])('PostgreSQL', () => {
  let db: ServedDatabase;
  beforeAll(async () => {
    db = await startPostgres();
  });

  test('db+ with its own schema and table, a user that may only read, and a restart', async () => {
    const reader = await asReader(db, [
      'CREATE SCHEMA "Back Office"',
      "CREATE USER reader PASSWORD 'secret' IN ROLE pg_read_all_data",
    ]);
    const bridge = await deploy(
      { celery: (await sqlalchemyBackend(reader)).celery, worker: (await sqlalchemyBackend(db)).worker },
      { database_table_names: { task: 'Done' }, database_table_schemas: { task: 'Back Office' } },
    );
    await expectValues(bridge);
    await expectRestart(db, bridge, inserting('"Back Office"."Done"'));
  });

  test('django-db, whose table must exist', async () => {
    const own = await db.fresh();
    const bridge = await deploy(await djangoBackend(own));
    await expectValues(bridge);
    const token = await start(bridge, 'parked');
    await own.query('DROP TABLE django_celery_results_taskresult');
    expect((await bridge.call('parked_status', { token })).text).toContain('manage.py migrate');
  });
});

describeWith(['mariadb'])('MariaDB', () => {
  let db: ServedDatabase;
  beforeAll(async () => {
    db = await startMariadb();
  });

  test('db+ with its own table, a user that may only read, and a restart', async () => {
    const reader = await asReader(db, [`GRANT SELECT ON ${db.name}.* TO reader IDENTIFIED BY 'secret'`]);
    const bridge = await deploy(
      { celery: (await sqlalchemyBackend(reader)).celery, worker: (await sqlalchemyBackend(db)).worker },
      { database_table_names: { task: 'all done' } },
    );
    await expectValues(bridge);
    await expectRestart(db, bridge, inserting('`all done`'));
  });

  test('django-db, with one query for all the jobs that are watched', async () => {
    const bridge = await deploy(await djangoBackend(await db.fresh()));
    await expectValues(bridge);
    const tokens = await Promise.all(Array.from({ length: 40 }, () => start(bridge, 'parked')));
    await db.query("SET GLOBAL log_output = 'TABLE', GLOBAL general_log = 1");
    await Promise.all(tokens.map((token) => bridge.call('parked_result', { token, wait: 2 })));
    const logged = await db.query("SELECT argument FROM mysql.general_log WHERE command_type = 'Execute'");
    // The log shows values or placeholders, by when the statement was prepared.
    const idsIn = (sql: unknown) => String(sql).split('task_id IN (')[1]?.split(',').length ?? 0;
    const complete = logged.filter(({ argument }) => idsIn(argument) >= tokens.length);
    expect(complete.length).toBeGreaterThan(2);
    expect(logged.length).toBeLessThan(tokens.length);
  });
});
