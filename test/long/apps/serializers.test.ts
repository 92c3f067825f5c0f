import { beforeAll, describe, expect, test } from '@jest/globals';
import { djangoBackend, sqliteFile } from '../../support/databases.js';
import { executions, startBridge, startRedis, startWorker, type RedisServer } from '../../support/index.js';
import { run, start, statusWhen, tool, tools } from '../../support/polling.js';
import { doctorProblems, initWith } from '../../support/project.js';
import { expectJobsToWork, TOOLS } from '../../support/redis-jobs.js';

let redis: RedisServer;

beforeAll(async () => {
  redis = await startRedis();
});

const only = (pattern: RegExp) => [expect.stringMatching(pattern)];
const using = (name: string, ...accepted: string[]) => ({
  task_serializer: name,
  result_serializer: name,
  accept_content: [name, ...accepted],
});

/** A worker with these settings, and the `celery` that `init` writes for its app. */
async function deploy(db: number, config: Record<string, unknown>, backend = redis.url(db)) {
  const broker = redis.url(db);
  const env = {
    CELERY_BROKER_URL: broker,
    CELERY_RESULT_BACKEND: backend,
    FIXTURE_CONFIG: JSON.stringify(config),
  };
  const [{ manifest, stdout }] = await Promise.all([
    initWith(['-A', 'serializers_app'], env),
    startWorker({ app: 'serializers_app', broker, backend, config }),
  ]);
  return { celery: manifest.celery, stdout };
}

describe.each([
  ['Redis', 0, undefined],
  ['rpc://', 1, 'rpc://'],
])('pickled results from %s, of workers that accept JSON', (_name, db, backend) => {
  // Celery does not let root run a worker that accepts pickles. This one still stores them, and answers in them.
  const config = {
    ...using('pickle'),
    accept_content: ['json'],
    result_accept_content: ['pickle'],
    result_extended: true,
  };
  let celery: object;

  beforeAll(async () => {
    ({ celery } = await deploy(db, config, backend));
  });

  test('init and doctor agree, and jobs are followed and stopped', async () => {
    expect(celery).toEqual({
      broker_url: redis.url(db),
      result_backend: backend ?? redis.url(db),
      result_serializer: 'pickle',
    });
    expect(await doctorProblems({ celery, tools: tools('add') })).toEqual([]);
    await expectJobsToWork(await startBridge({ celery, tools: TOOLS }));
  });

  test("values and exceptions are read, under the app's own settings", async () => {
    const bridge = await startBridge({
      celery: { ...celery, task_serializer: 'pickle', accept_content: ['pickle', 'json'] },
      tools: { ...tools('value', 'fail', 'die', 'retry_once'), stale: tool('add', { expires: 0.001 }) },
    });
    const reply = async (name: string, args = {}) => (await run(bridge, name, args)).reply;
    expect((await reply('value', { kind: 'typed' })).result).toMatchObject({
      date: '2024-01-02',
      decimal: '19.99',
    });
    expect(await reply('value', { kind: 'unserializable' })).toMatchObject({
      status: 'COMPLETED',
      error: { code: 'unreadable_result', message: expect.stringContaining('builtins.object') },
    });
    expect(await reply('fail', { kind: 'value' })).toMatchObject({
      status: 'FAILED',
      error: { type: 'ValueError', message: 'bad input' },
    });
    expect(await reply('stale')).toMatchObject({
      status: 'CANCELLED',
      message: expect.stringContaining('expired'),
    });
    const retrying = await start(bridge, 'retry_once', { countdown: 30 });
    const { message } = await statusWhen(
      bridge,
      'retry_once',
      retrying,
      ({ status }) => status === 'RETRYING',
    );
    expect(message).toContain('ConnectionError: try again');
    expect((await reply('die')).error?.type).toBe('WorkerLostError');
  });
});

describe("workers that accept only the app's own JSON", () => {
  const content_type = 'application/x-nautobot-json';
  const marked = { __nautobot_type__: 'dcim.Device', id: 7 };
  let celery: Record<string, unknown>;

  beforeAll(async () => {
    ({ celery } = await deploy(2, using('nautobot_json')));
  });

  test('init finds the content type and the markers, and tasks, commands and results all work', async () => {
    expect(celery).toMatchObject({
      task_serializer: 'nautobot_json',
      result_serializer: 'nautobot_json',
      json_serializers: { nautobot_json: { content_type, markers: ['_*', '$*', '@*', 'py/*', 'kind'] } },
    });
    expect(await doctorProblems({ celery, tools: tools('add') })).toEqual([]);
    await expectJobsToWork(await startBridge({ celery, tools: TOOLS }));
  });

  test('a team may send a marked object, and a model may not, at any depth', async () => {
    const bridge = await startBridge({
      celery: { ...celery, json_serializers: { nautobot_json: { content_type } } },
      tools: {
        ...tools('describe'),
        own: tool('describe', { fixed: { device: marked } }),
        spread: {
          task: 'describe',
          input_schema: { properties: { all: { type: 'array' } } },
          positional: ['*all'],
        },
      },
    });
    expect((await run(bridge, 'own')).reply.result).toMatchObject({ kwargs: { device: 'Fraction(7, 1)' } });
    const before = executions().length;
    for (const [name, args, path] of [
      ['describe', marked, '__nautobot_type__'],
      ['own', { a: [{ b: marked }] }, 'a.0.b.__nautobot_type__'],
      ['describe', { a: { 'py/object': 'x' } }, 'a.py/object'],
      ['spread', { all: JSON.stringify([1, marked]) }, 'all.__nautobot_type__'],
    ] as const) {
      const { error } = (await bridge.call(`${name}_start`, args)).reply;
      expect([error?.code, error?.message.split(' ')[0]]).toEqual(['invalid_arguments', path]);
    }
    expect(executions()).toHaveLength(before);
  });

  test('doctor says what a manifest without the serializer lacks', async () => {
    const plain = { broker_url: redis.url(2), result_backend: redis.url(2) };
    expect(await doctorProblems({ celery: plain, tools: tools('add') })).toEqual(
      only(/^error workers: .*json_serializers/),
    );
  });

  test("its results are read from Django's table", async () => {
    const [backend, broker] = [await djangoBackend(sqliteFile()), redis.url(3)];
    const [bridge] = await Promise.all([
      startBridge({ celery: { ...celery, broker_url: broker, ...backend.celery }, tools: tools('add') }),
      startWorker({
        ...backend.worker,
        app: 'serializers_app',
        broker,
        config: using('nautobot_json'),
        pool: 'solo',
      }),
    ]);
    expect((await run(bridge, 'add', { x: 1, y: 2 })).reply.result).toBe(3);
  });
});

test('where plain JSON is accepted too it is sent, and the markers still count, since a retry would revive them', async () => {
  const { celery } = await deploy(4, { ...using('nautobot_json', 'json'), result_serializer: 'json' });
  const { json_serializers: declared, ...without } = celery;
  expect([Object.keys(declared), celery.task_serializer]).toEqual([['nautobot_json'], undefined]);
  const bridge = await startBridge({ celery, tools: tools('echo') });
  expect((await bridge.call('echo_start', { a: { kind: 'fraction' } })).reply.error?.code).toBe(
    'invalid_arguments',
  );
  expect(await doctorProblems({ celery: without, tools: tools('add') })).toEqual(
    only(/^warning serializers: .*retries/),
  );
});

test('signed pickles are refused as results, though the workers that answer in them are heard', async () => {
  const { celery, stdout } = await deploy(5, using('signed-pickle', 'json'));
  expect(celery).toMatchObject({ result_backend: null });
  expect(celery).not.toHaveProperty('json_serializers');
  expect(stdout).toContain('result_serializer "signed-pickle" is not supported');
  expect(
    await doctorProblems({ celery: { ...celery, result_backend: redis.url(5) }, tools: tools('add') }),
  ).toEqual(only(/^error serializers: .*stores results as signed-pickle/));
});
