import type { Redis } from 'ioredis';
import { isRefusal } from '../../../redis/client.js';
import { script } from '../../../redis/connection.js';

// A denied command appears in the server's ACL log, and may raise an alert. Both checks exist from Redis 7.
const CANNOT_DRY_RUN = `return not (redis.acl_check_cmd and redis.acl_check_cmd('ACL', 'DRYRUN', 'user', 'PING'))`;

function ignoreRefusal(error: unknown): undefined {
  if (isRefusal(error)) return undefined;
  throw error;
}

/** Whether the ACL lets `user` push to `list`. Undefined if the server cannot say, or the bridge may not ask. */
export async function mayPush(redis: Redis, user: string, list: string): Promise<boolean | undefined> {
  if (await script(CANNOT_DRY_RUN, [], [])(redis).catch(ignoreRefusal)) return undefined;
  const verdict = await redis.call('ACL', 'DRYRUN', user, 'LPUSH', list, '').catch(ignoreRefusal);
  return verdict === undefined ? undefined : verdict === 'OK';
}
