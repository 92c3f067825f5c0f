import type { Redis } from 'ioredis';
import { isRefusal } from './client.js';
import { script, type RedisConnection } from './connection.js';

// A denied command is entered in the server's ACL log, where it alarms whoever watches. Redis 7 can be asked first.
const IS_DENIED = `return redis.acl_check_cmd and not redis.acl_check_cmd('INFO', 'memory')`;

function unlessRefused(error: unknown): undefined {
  if (isRefusal(error)) return undefined;
  throw error;
}

async function memoryInfo(redis: Redis): Promise<string | undefined> {
  if (await script(IS_DENIED, [], [])(redis).catch(unlessRefused)) return undefined;
  return redis.info('memory').catch(unlessRefused);
}

/** The policy by which the server drops keys when it is full. Undefined if it drops none, or will not say. */
export async function evictionPolicy(link: RedisConnection): Promise<string | undefined> {
  const info = (await link.run(memoryInfo)) ?? '';
  // Some managed servers have a limit and do not show it, so only a plain 0 counts as none.
  if (/^maxmemory:0\s*$/m.test(info)) return undefined;
  return /^maxmemory_policy:((?:volatile|allkeys)-\S+)/m.exec(info)?.[1];
}
