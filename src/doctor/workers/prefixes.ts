import { backendRedis } from '../../celery/connect.js';
import { RESULT_KEY_PREFIX, resultPrefixes } from '../../celery/results/redis.js';
import { RefusedError } from '../../common/errors.js';
import { isObject } from '../../common/json.js';
import { logAndIgnore } from '../../common/time.js';
import { RedisConnection } from '../../redis/connection.js';
import { isRedisUrl, type RedisAddress } from '../../redis/url.js';
import { error, warning, type Finding } from '../finding.js';
import { resultProducers, type Deployment } from './deployment.js';

const MAX_SCAN_STEPS = 50;

/** The distinct prefixes before `infix` in Redis keys, from a scan of about 50,000 keys. Undefined if SCAN fails. */
export async function scanKeyPrefixes(infix: string, address: RedisAddress): Promise<string[] | undefined> {
  const connection = new RedisConnection('server', address);
  const prefixes = new Set<string>();
  try {
    for (let step = 0, cursor = '0'; step === 0 || (cursor !== '0' && step < MAX_SCAN_STEPS); step++) {
      const [next, keys] = await connection.run((redis) =>
        redis.scan(cursor, 'MATCH', `*${infix}*`, 'COUNT', 1000),
      );
      for (const key of keys) prefixes.add(key.slice(0, key.indexOf(infix)));
      cursor = next;
    }
    return [...prefixes];
  } catch (cause) {
    return cause instanceof RefusedError ? undefined : logAndIgnore(cause);
  } finally {
    await connection.close();
  }
}

/** The key prefixes of the results stored in Redis, and whether the manifest's prefix is among them. */
export interface StoredResults {
  prefixes: string[];
  ours: boolean;
}

export async function scanStoredResults({ settings }: Deployment): Promise<StoredResults> {
  const url = settings.result_backend ?? undefined;
  const prefixes =
    (isRedisUrl(url) && (await scanKeyPrefixes(RESULT_KEY_PREFIX, backendRedis(url, settings)))) || [];
  return { prefixes, ours: resultPrefixes(settings).some((prefix) => prefixes.includes(prefix)) };
}

/** Checks the result backend's prefix, which workers censor. Their replies already prove the broker's prefix. */
export function* checkPrefixes(
  deployment: Deployment,
  { prefixes, ours: hasOurs }: StoredResults,
): Generator<Finding> {
  const { settings } = deployment;
  if (!isRedisUrl(settings.result_backend ?? undefined)) return;
  const [ours] = resultPrefixes(settings);
  const setting = 'celery.result_backend_transport_options.global_keyprefix';
  const found = prefixes.find(Boolean);
  for (const { name, conf, version = Infinity } of resultProducers(deployment)) {
    const options = conf.result_backend_transport_options;
    const prefixed = isObject(options) && 'global_keyprefix' in options && version >= 50_300;
    if (ours && !prefixed) {
      yield error(
        'prefixes',
        `${name} stores results with no prefix, and the manifest has one.`,
        `Remove ${setting}.`,
      );
    } else if (prefixed && found && !(hasOurs && ours)) {
      yield (hasOurs ? warning : error)(
        'prefixes',
        `${name} stores results under a prefix, which seems to be "${found}" and is not the manifest's.`,
        `Set ${setting} to the workers' prefix.`,
      );
    } else if (prefixed && !(hasOurs && ours)) {
      yield warning(
        'prefixes',
        'Workers do not report their result prefix, and no stored result was found that shows it.',
        `Compare ${setting} with the workers' setting, or run a task and check again.`,
      );
    }
  }
}
