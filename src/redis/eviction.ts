import type { Redis } from 'ioredis';
import { isRefusal } from './client.js';
import { script, type RedisConnection } from './connection.js';

// A denied command appears in the server's ACL log, and may raise an alert. Redis 7 can check the permission
// first.
const IS_DENIED = `return redis.acl_check_cmd and not redis.acl_check_cmd('INFO', 'memory')`;

function ignoreRefusal(error: unknown): undefined {
  if (isRefusal(error)) return undefined;
  throw error;
}

async function memoryInfo(redis: Redis): Promise<string | undefined> {
  if (await script(IS_DENIED, [], [])(redis).catch(ignoreRefusal)) return undefined;
  return redis.info('memory').catch(ignoreRefusal);
}

/** The server's eviction policy. Undefined if it evicts nothing, or the bridge may not ask. */
export async function evictionPolicy(connection: RedisConnection): Promise<string | undefined> {
  const info = (await connection.run(memoryInfo)) ?? '';
  // Some managed servers have a limit and do not show it, so only a plain 0 counts as none.
  if (/^maxmemory:0\s*$/m.test(info)) return undefined;
  return /^maxmemory_policy:((?:volatile|allkeys)-\S+)/m.exec(info)?.[1];
}
