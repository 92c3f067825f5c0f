import { beforeAll } from '@jest/globals';
import { startRedis, type RedisServer } from '../support/index.js';
import { describeWith } from '../support/installed.js';
import { backendAt, brokerAt, lifecycleSuite, type Half } from '../support/lifecycle-suite.js';
import { startRabbit } from '../support/rabbitmq.js';

let redis: RedisServer;
let databases = 0;
let rabbit: ReturnType<typeof startRabbit> | undefined;

beforeAll(async () => {
  redis = await startRedis({ args: ['--databases', '64'] });
});

const brokers = {
  Redis: async () => brokerAt(redis.url(databases++)),
  RabbitMQ: async () => brokerAt((await (rabbit ??= startRabbit())).url()),
};

function inMsgpack({ celery, worker }: Half): Half {
  const settings = { task_serializer: 'msgpack', result_serializer: 'msgpack', accept_content: ['msgpack'] };
  return { celery: { ...celery, ...settings }, worker: { ...worker, config: settings } };
}

const backends = {
  Redis: async () => backendAt(redis.url(databases++)),
  'Redis, in msgpack': async () => inMsgpack(backendAt(redis.url(databases++))),
  'rpc://': async () => backendAt('rpc://'),
};

const pairs: [keyof typeof brokers, keyof typeof backends, Parameters<typeof describeWith>[0]][] = [
  ['Redis', 'Redis', []],
  ['Redis', 'Redis, in msgpack', []],
  ['Redis', 'rpc://', []],
  ['RabbitMQ', 'Redis', ['rabbitmq']],
  ['RabbitMQ', 'Redis, in msgpack', ['rabbitmq']],
  ['RabbitMQ', 'rpc://', ['rabbitmq']],
];

for (const [broker, backend, needs] of pairs) {
  describeWith(needs)(`${broker} with results in ${backend}`, () => {
    lifecycleSuite(() => Promise.all([brokers[broker](), backends[backend]()]));
  });
}
