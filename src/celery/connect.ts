import { McpCeleryError, problemsOf, type Problem } from '../common/errors.js';
import { isRedisUrl, parseRedisUrl } from '../common/redis-url.js';
import type { TeamRedis } from '../jobs/ledger/open.js';
import type { Broker } from './brokers/broker.js';
import { RedisBroker } from './brokers/redis.js';
import { RedisResults } from './results/redis.js';
import type { ResultStore } from './results/store.js';
import type { CelerySettings } from './settings.js';

function unsupported(url: string | undefined, variable: string): never {
  if (!url)
    throw new McpCeleryError(
      `is missing. Set it here or in ${variable}, for example redis://localhost:6379/0.`,
    );
  const scheme = /^[a-z][\w+.-]*(?=:\/\/|$)/i.exec(url)?.[0];
  throw new McpCeleryError(`${scheme ? `"${scheme}" is not supported` : 'is not a URL'}. Use redis://.`);
}

export function brokerFor(settings: CelerySettings): Broker {
  const url = settings.broker_url;
  return isRedisUrl(url)
    ? new RedisBroker(parseRedisUrl(url), settings)
    : unsupported(url, 'CELERY_BROKER_URL');
}

export function resultsFor(settings: CelerySettings): ResultStore {
  const url = settings.result_backend;
  return isRedisUrl(url) ? new RedisResults(parseRedisUrl(url)) : unsupported(url, 'CELERY_RESULT_BACKEND');
}

/** The Redis that the ledger uses unless told otherwise: the result backend's, else the broker's. */
export function teamRedis(settings: CelerySettings): TeamRedis | undefined {
  const url = [settings.result_backend, settings.broker_url].find(isRedisUrl);
  return url ? { address: parseRedisUrl(url), prefix: '' } : undefined;
}

function requireJson(serializer = 'json'): void {
  if (serializer !== 'json') throw new McpCeleryError(`"${serializer}" is not supported. Use json.`);
}

/** Everything in the settings that the bridge cannot work with. Nothing is connected. */
export function settingsProblems(settings: CelerySettings): Problem[] {
  const checks = {
    broker_url: () => brokerFor(settings),
    result_backend: () => resultsFor(settings),
    task_serializer: () => requireJson(settings.task_serializer),
    result_serializer: () => requireJson(settings.result_serializer),
  };
  return Object.entries(checks).flatMap(([key, check]) => problemsOf(['celery', key], check));
}
