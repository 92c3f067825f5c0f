import { beforeAll } from '@jest/globals';
import {
  djangoBackend,
  sqlalchemyBackend,
  sqliteFile,
  startMariadb,
  startPostgres,
} from '../support/databases.js';
import { startRedis, type RedisServer } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { backendAt, brokerAt, lifecycleSuite, type StoreSettings } from '../support/lifecycle-suite.js';
import { startRabbit } from '../support/rabbitmq.js';

let redis: RedisServer;
let databases = 0;
let postgres: ReturnType<typeof startPostgres> | undefined;
let mariadb: ReturnType<typeof startMariadb> | undefined;
let rabbit: ReturnType<typeof startRabbit> | undefined;

beforeAll(async () => {
  redis = await startRedis({ args: ['--databases', '64'] });
});

const brokers = {
  Redis: async () => brokerAt(redis.url(databases++)),
  RabbitMQ: async () => brokerAt((await (rabbit ??= startRabbit())).url()),
};

function inMsgpack({ celery, worker }: StoreSettings): StoreSettings {
  const settings = { task_serializer: 'msgpack', result_serializer: 'msgpack', accept_content: ['msgpack'] };
  return { celery: { ...celery, ...settings }, worker: { ...worker, config: settings } };
}

const backends = {
  Redis: async () => backendAt(redis.url(databases++)),
  'Redis, in msgpack': async () => inMsgpack(backendAt(redis.url(databases++))),
  'rpc://': async () => backendAt('rpc://'),
  'SQLAlchemy on PostgreSQL': async () =>
    sqlalchemyBackend(await (await (postgres ??= startPostgres())).fresh()),
  'SQLAlchemy on MariaDB': async () => sqlalchemyBackend(await (await (mariadb ??= startMariadb())).fresh()),
  'SQLAlchemy on SQLite': () => sqlalchemyBackend(sqliteFile()),
  'Django on PostgreSQL': async () => djangoBackend(await (await (postgres ??= startPostgres())).fresh()),
  'Django on MariaDB': async () => djangoBackend(await (await (mariadb ??= startMariadb())).fresh()),
  'Django on SQLite': () => djangoBackend(sqliteFile()),
};

const pairs: [keyof typeof brokers, keyof typeof backends, Parameters<typeof describeWith>[0]][] = [
  ['Redis', 'Redis', []],
  ['Redis', 'Redis, in msgpack', []],
  ['Redis', 'rpc://', []],
  ['RabbitMQ', 'Redis', ['rabbitmq']],
  ['RabbitMQ', 'Redis, in msgpack', ['rabbitmq']],
  ['RabbitMQ', 'rpc://', ['rabbitmq']],
  ['RabbitMQ', 'SQLAlchemy on PostgreSQL', ['rabbitmq', 'postgres']],
  ['Redis', 'SQLAlchemy on MariaDB', ['mariadb']],
  ['Redis', 'SQLAlchemy on SQLite', []],
  ['Redis', 'Django on PostgreSQL', ['postgres']],
  ['RabbitMQ', 'Django on MariaDB', ['rabbitmq', 'mariadb']],
  ['Redis', 'Django on SQLite', []],
];

for (const [broker, backend, needs] of pairs) {
  describeWith(needs)(`${broker} with results in ${backend}`, () => {
    // There, Celery's result column holds only 64 KB.
    const longResult = backend === 'SQLAlchemy on MariaDB' ? 30_000 : undefined;
    lifecycleSuite(() => Promise.all([brokers[broker](), backends[backend]()]), longResult);
  });
}
