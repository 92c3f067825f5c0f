import { onRedis, tool, tools } from './polling.js';
import type { RedisServer } from './redis.js';

/** The manifest that the task tests of both protocol versions share. */
export function tasksManifest(redis: RedisServer) {
  return {
    celery: onRedis(redis).celery,
    exposure: 'tasks',
    notifications: true,
    tools: {
      ...tools('add', 'gate', 'fail', 'text'),
      gentle: tool('gate', { terminate: false }),
      locked: tool('gate', { cancel: false }),
      hasty: tool('gate', { wait: 0 }),
      parked: tool('add', { queue: 'nobody' }),
      strict: { task: 'add' },
      polled: tool('add', { exposure: 'polling' }),
    },
  };
}
