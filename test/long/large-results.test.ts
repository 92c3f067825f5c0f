import { beforeAll, describe, expect, test } from '@jest/globals';
import { jobsOf } from '../support/adaptive-jobs.js';
import {
  djangoBackend,
  sqlalchemyBackend,
  sqliteFile,
  startMariadb,
  startPostgres,
} from '../support/databases.js';
import {
  executions,
  startBridge,
  startRedis,
  startWorker,
  tempDir,
  until,
  type RedisServer,
} from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { largeResultSuite, LIMIT, LONG, wholeResult } from '../support/large-suite.js';
import { tool } from '../support/polling.js';
import { startRabbit, type RabbitServer } from '../support/rabbitmq.js';

let redis: RedisServer;
let databases = 0;
const freshUrl = () => redis.url(databases++);
beforeAll(async () => {
  redis = await startRedis();
});

const RPC = { celery: { result_backend: 'rpc://' }, worker: { backend: 'rpc://' } };
const serializing = (name: string) => ({ result_serializer: name, result_accept_content: [name] });

describe.each([serializing('pickle'), serializing('msgpack'), { result_compression: 'gzip' }])(
  'results in Redis with %j',
  (config) => {
    largeResultSuite(() => {
      const url = freshUrl();
      return { broker: url, config, celery: { result_backend: url }, worker: { backend: url } };
    });
  },
);

describe('compressed callbacks', () => {
  const config = { task_compression: 'gzip', worker_send_task_events: true };
  largeResultSuite(() => ({ broker: freshUrl(), callback: 'result', config }), { byCallback: true });
});

describe('pickles in SQLite', () => {
  largeResultSuite(async () => ({
    broker: freshUrl(),
    config: serializing('pickle'),
    ...(await sqlalchemyBackend(sqliteFile())),
  }));
});

describe('django-db on SQLite', () => {
  largeResultSuite(async () => ({ broker: freshUrl(), ...(await djangoBackend(sqliteFile())) }));
});

describeWith(['postgres'])('PostgreSQL', () => {
  describe.each([sqlalchemyBackend, djangoBackend])('%p', (backendOf) => {
    largeResultSuite(async () => ({ broker: freshUrl(), ...(await backendOf(await startPostgres())) }));
  });
});

// A column of db+ on MySQL is a BLOB, which holds 64 kB.
describeWith(['mariadb'])('django-db on MariaDB', () => {
  largeResultSuite(async () => ({ broker: freshUrl(), ...(await djangoBackend(await startMariadb())) }));
});

describeWith(['postgres', 'mariadb'])('the children column of db+', () => {
  test.each([startPostgres, startMariadb])('is found with %p', async (startDatabase) => {
    const [broker, db] = [freshUrl(), await startDatabase()];
    const { celery, worker } = await sqlalchemyBackend(db);
    const tools = { split: tool('split', { follow: true, wait: 0 }) };
    const manifest = { celery: { broker_url: broker, ...celery }, exposure: 'adaptive', tools };
    const [bridge] = await Promise.all([
      startBridge(manifest),
      startWorker({ app: 'canvases', broker, concurrency: 1, ...worker }),
    ]);
    const jobs = jobsOf(bridge);
    expect(await jobs.ended(await jobs.start('split', { kind: 'chain' }))).toMatchObject({ result: 112 });
    await db.query('ALTER TABLE celery_taskmeta DROP COLUMN children');
    const { reply } = await (await startBridge(manifest)).call('split', { kind: 'chain' });
    expect(reply.error?.message).toContain('no children column');
  });
});

describeWith(['rabbitmq'])('RabbitMQ', () => {
  let rabbit: RabbitServer;
  beforeAll(async () => {
    rabbit = await startRabbit();
  }, 120_000);
  async function freshVhost(name: string) {
    await rabbit.ctl('add_vhost', name);
    await rabbit.ctl('set_permissions', '-p', name, 'guest', '.*', '.*', '.*');
    return rabbit.url(name);
  }

  describe('rpc://', () => void largeResultSuite(async () => ({ broker: await freshVhost('rpc'), ...RPC })));

  describe('callbacks', () => {
    largeResultSuite(async () => ({ broker: await freshVhost('links'), callback: 'result' }), {
      byCallback: true,
    });
  });

  test('a backlog of long results, too many to load at once, is delivered whole', async () => {
    const manifest = {
      celery: { broker_url: rabbit.url(), ...RPC.celery },
      state_url: `sqlite:///${tempDir()}/ledger.db`,
      exposure: 'adaptive',
      limits: { max_result_size: LIMIT },
      tools: { filler: tool('filler', { wait: 0 }) },
    };
    await (await rabbit.channel()).assertQueue('celery');
    const first = await startBridge(manifest);
    const sizes = [LONG, 1, LONG, LONG, 2, LONG, LONG, 3];
    const tokens: string[] = [];
    for (const size of sizes) tokens.push(await jobsOf(first).start('filler', { size }));
    await first.close();
    await startWorker({ app: 'large_app', broker: rabbit.url(), concurrency: 1, ...RPC.worker });
    await until(() => executions().some(({ id }) => id === tokens.at(-1)));

    const bridge = await startBridge(manifest);
    for (const [index, token] of tokens.entries()) {
      expect((await jobsOf(bridge).ended(token)).status).toBe('COMPLETED');
      expect(await wholeResult(bridge, token)).toHaveLength(sizes[index]!);
    }
  });
});
