import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { run } from '../../scripts/lib/command.js';
import { cliPath, root } from '../../scripts/lib/paths.js';
import { startRedis } from '../../scripts/lib/redis.js';
import { startWorker } from '../../scripts/lib/worker.js';
import { HEAP_PROBE, overStdio } from './client.js';

/** BENCH_CLI names another build's `dist/cli/main.js`, to compare with. */
export const CLI = process.env.BENCH_CLI ?? cliPath;
export const PEERS = join(root, 'test', 'bench', 'peers');
export const RABBITMQ = '/usr/lib/rabbitmq/bin';
export const rabbitBinary = (name) => (name === 'epmd' ? name : `${RABBITMQ}/${name}`);
export const input_schema = {
  type: 'object',
  properties: { user_id: { type: 'string' } },
  required: ['user_id'],
};

/** The peers need different versions of `mcp`, so each has a virtualenv. */
export function pythonFor(name) {
  const python = join(root, `.venv-${name}`, 'bin', 'python');
  if (!existsSync(python)) run('python3', ['-m', 'venv', join(root, `.venv-${name}`)]);
  run(python, [
    '-m',
    'pip',
    'install',
    '--quiet',
    '--disable-pip-version-check',
    '--upgrade',
    '-r',
    `scripts/requirements/${name}.txt`,
  ]);
  return python;
}

export function manifestFile(scope, more = {}) {
  const path = join(scope.tempDir(), 'tasks.json');
  const tools = { echo: { input_schema }, parked: { input_schema, queue: 'parked', wait: 0 } };
  writeFileSync(path, JSON.stringify({ exposure: 'adaptive', tools, ...more }));
  return path;
}

/** One Redis and one worker, for every measure of a run. */
export async function startBench(scope) {
  const server = await startRedis(scope);
  const url = server.url(0);
  const env = { CELERY_BROKER_URL: url, CELERY_RESULT_BACKEND: url };
  const redis = new Redis(url);
  scope.defer(() => redis.disconnect());
  const worker = (broker, queues) =>
    startWorker(scope, { app: 'bench_app', cwd: PEERS, broker, backend: url, concurrency: 1, queues });
  const bridge = (flags, more, overrides) =>
    overStdio(scope, process.execPath, [...flags, CLI, 'serve', '--manifest', manifestFile(scope, more)], {
      env: { ...env, ...overrides },
    }).initialize();
  await worker(url);
  return {
    scope,
    server,
    redis,
    env,
    worker,
    bridge: (more, overrides) => bridge([], more, overrides),
    bridgeWithHeapProbe: (more) => bridge(HEAP_PROBE, more),
    info: async (section, field) =>
      Number(new RegExp(`^${field}:([\\d.]+)`, 'm').exec(await redis.info(section))[1]),

    /** Stores and publishes a result as a worker does, for measures in which the worker would be the limit. */
    finish(token) {
      const [key, text] = [
        `celery-task-meta-${token}`,
        JSON.stringify({ status: 'SUCCESS', result: token, task_id: token }),
      ];
      return redis.pipeline().setex(key, 20, text).publish(key, text).exec();
    },

    /** Leaves the worker's own bindings in place. */
    async clear() {
      for await (const keys of redis.scanStream({ count: 10_000 })) {
        const ours = keys.filter((key) => !key.startsWith('_kombu'));
        if (ours.length > 0) await redis.del(ours);
      }
    },
  };
}
