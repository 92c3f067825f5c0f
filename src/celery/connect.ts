import { McpCeleryError, problemsOf, type Problem } from '../common/errors.js';
import type { TeamRedis } from '../jobs/ledger/open.js';
import { isRedisUrl, parseRedisUrl, type RedisAddress } from '../redis/url.js';
import { amqpBroker } from './brokers/amqp/index.js';
import type { Broker } from './brokers/broker.js';
import { RedisBroker } from './brokers/redis/index.js';
import { SqsBroker } from './brokers/sqs/index.js';
import { isOnSqs, predefinedQueues } from './brokers/sqs/names.js';
import { queueNameConflict, workerQueues } from './callbacks/queue-conflicts.js';
import { resultFormat, taskSerializer } from './messages/serializers.js';
import { RedisResults, resultPrefixes } from './results/redis.js';
import { RpcResults } from './results/rpc.js';
import { sqlResults } from './results/sql/index.js';
import type { ResultStore } from './results/store.js';
import { brokerUrl, isAmqpUrl, type CelerySettings } from './settings.js';

/** The error quotes only a scheme, an alias or a class path, never a part of the URL that could hold a password. */
function unsupported(url: string, supported: string): never {
  const name = /^[a-z][\w+.-]*(?=:\/\/|$)|^[a-z_]+(\.\w+)+(?=:[A-Z]\w*$)/.exec(url)?.[0];
  throw new McpCeleryError(`${name ? `"${name}" is not supported` : 'is not a URL'}. Use ${supported}.`);
}

export function brokerRedis(url: string, settings: CelerySettings): RedisAddress {
  return parseRedisUrl(url, {
    isBroker: true,
    useSsl: settings.broker_use_ssl,
    transportOptions: settings.broker_transport_options,
  });
}

export function backendRedis(url: string, settings: CelerySettings): RedisAddress {
  return parseRedisUrl(url, {
    useSsl: settings.redis_backend_use_ssl,
    transportOptions: settings.result_backend_transport_options,
    username: settings.redis_username,
    password: settings.redis_password,
  });
}

export function brokerFor(settings: CelerySettings): Broker {
  const url = brokerUrl(settings);
  if (!url)
    throw new McpCeleryError(
      'is missing. Set it here or in CELERY_BROKER_URL, for example redis://localhost:6379/0.',
    );
  if (isAmqpUrl(url)) return amqpBroker(url, settings);
  if (isRedisUrl(url)) return new RedisBroker(brokerRedis(url, settings), settings);
  if (isOnSqs(settings)) return new SqsBroker(url, settings);
  return unsupported(
    url,
    'RabbitMQ (amqp://, amqps://), Redis (redis://, rediss://, redis+socket://, sentinel://) or SQS (sqs://)',
  );
}

/** Undefined for a deployment that stores no results. */
export function resultsFor(settings: CelerySettings, broker: () => Broker): ResultStore | undefined {
  const url = settings.result_backend;
  if (!url || url === 'disabled') return undefined;
  if (/^rpc(:\/\/|$)/.test(url)) {
    if (isOnSqs(settings) && predefinedQueues(settings.broker_transport_options).size > 0)
      throw new McpCeleryError(
        'rpc:// needs a queue that is not in predefined_queues. Use callback instead.',
      );
    return new RpcResults(broker());
  }
  if (/^(db\+|database\+|django-db(:\/\/)?$|django_celery_results\.backends[.:].*DatabaseBackend$)/.test(url))
    return sqlResults(url, settings);
  if (isRedisUrl(url)) return new RedisResults(backendRedis(url, settings), settings);
  return unsupported(
    url,
    'Redis, rpc://, db+ or django-db; or set callback: status at the top level; or leave it out, and jobs are queued but not tracked',
  );
}

/** The ledger's Redis when `state_url` is not set: the result backend's, else the broker's. */
export function defaultLedgerRedis(settings: CelerySettings): TeamRedis | undefined {
  const [backend, broker] = [settings.result_backend ?? undefined, brokerUrl(settings)];
  const prefix = settings.broker_transport_options?.global_keyprefix ?? '';
  if (isRedisUrl(backend))
    return { address: backendRedis(backend, settings), prefix: resultPrefixes(settings)[0] || prefix };
  return isRedisUrl(broker) ? { address: brokerRedis(broker, settings), prefix } : undefined;
}

/** Everything in the settings that the bridge cannot work with. Opens no connection. */
export function settingsProblems(settings: CelerySettings): Problem[] {
  const brokerKey = settings.broker_write_url ? 'broker_write_url' : 'broker_url';
  const brokerProblems = problemsOf(['celery', brokerKey], () => brokerFor(settings));
  const checks = {
    result_backend: () =>
      (brokerProblems.length > 0 && settings.result_backend?.startsWith('rpc')) ||
      resultsFor(settings, () => brokerFor(settings)),
    task_serializer: () => taskSerializer(settings),
    result_serializer: () => settings.result_backend && resultFormat(settings),
  };
  const conflict = queueNameConflict(settings, workerQueues(settings));
  return [
    ...brokerProblems,
    ...(conflict ? [{ path: ['celery', 'callback_queue'], message: conflict }] : []),
    ...Object.entries(checks).flatMap(([key, check]) => problemsOf(['celery', key], check)),
  ];
}

export function resultsProblem(settings: CelerySettings): Problem | undefined {
  return settingsProblems(settings).find(({ path }) => String(path[1]).startsWith('result_'));
}

/** For tools with callbacks: treats a result backend that the bridge cannot read as no result backend. */
export function withReadableResults(settings: CelerySettings): CelerySettings {
  if (!resultsProblem(settings)) return settings;
  const { result_serializer: _unused, ...others } = settings;
  return { ...others, result_backend: null };
}
