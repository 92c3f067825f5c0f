import { expect } from '@jest/globals';
import { until } from '../../scripts/lib/until.js';
import type { Bridge, Reply } from './bridge.js';
import type { RedisServer } from './redis.js';

export const ANY_ARGUMENTS = { type: 'object', additionalProperties: true };

/** Manifest tools, each for the fixture task of its name, that take any arguments. */
export function tools(...names: string[]) {
  return Object.fromEntries(names.map((name) => [name, { input_schema: ANY_ARGUMENTS }]));
}

export function tool(task: string, options: object = {}) {
  return { task, input_schema: ANY_ARGUMENTS, ...options };
}

export function onRedis(redis: RedisServer) {
  const [broker, backend] = [redis.url(0), redis.url(1)];
  return { worker: { broker, backend }, celery: { broker_url: broker, result_backend: backend } };
}

export async function start(bridge: Bridge, name: string, args: Record<string, unknown> = {}) {
  const { isError, reply } = await bridge.call(`${name}_start`, args);
  // A quick task can fail before the broker has confirmed it, and the start then already gives that outcome.
  if (reply.error?.code !== 'task_failed')
    expect({ isError, error: reply.error }).toEqual({ isError: false });
  return reply.token!;
}

/** Starts a job and waits for its result. */
export async function run(bridge: Bridge, name: string, args: Record<string, unknown> = {}) {
  return bridge.call(`${name}_result`, { token: await start(bridge, name, args), wait: 30 });
}

/** The first status reply that satisfies `wanted`. */
export function statusWhen(bridge: Bridge, name: string, token: string, wanted: (reply: Reply) => unknown) {
  return until(async () => {
    const { reply } = await bridge.call(`${name}_status`, { token });
    return wanted(reply) ? reply : undefined;
  });
}
