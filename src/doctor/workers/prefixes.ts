import { RefusedError } from '../../common/errors.js';
import { logAndIgnore } from '../../common/time.js';
import { RedisConnection } from '../../redis/connection.js';
import type { RedisAddress } from '../../redis/url.js';

const STEPS = 50;

/** What stands before `mark` in keys, among about 50,000 of them. Undefined if the user may not look. */
export async function prefixesBefore(mark: string, address: RedisAddress): Promise<string[] | undefined> {
  const link = new RedisConnection('server', address);
  const prefixes = new Set<string>();
  try {
    for (let step = 0, cursor = '0'; step === 0 || (cursor !== '0' && step < STEPS); step++) {
      const [next, keys] = await link.run((redis) => redis.scan(cursor, 'MATCH', `*${mark}*`, 'COUNT', 1000));
      for (const key of keys) prefixes.add(key.slice(0, key.indexOf(mark)));
      cursor = next;
    }
    return [...prefixes];
  } catch (error) {
    return error instanceof RefusedError ? undefined : logAndIgnore(error);
  } finally {
    await link.close();
  }
}
