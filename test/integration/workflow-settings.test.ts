import { beforeAll, describe, expect, test } from '@jest/globals';
import { jobsOf } from '../support/adaptive-jobs.js';
import { startBridge, startRedis, startWorker, type RedisServer } from '../support/index.js';
import { tool } from '../support/polling.js';

const step = (priority: number) => ({ task: 'priorities', priority });
const tools = {
  ranked: {
    workflow: { chain: [step(3), step(6), { group: [step(4), step(5)] }, step(7), step(8)] },
    wait: 0,
  },
  split: tool('split', { follow: true, wait: 0 }),
};

let redis: RedisServer;
beforeAll(async () => {
  redis = await startRedis();
});

function deployed(db: number, config: Record<string, unknown>) {
  let jobs: ReturnType<typeof jobsOf>;
  beforeAll(async () => {
    const url = redis.url(db);
    const celery = { broker_url: url, result_backend: url, result_serializer: config.result_serializer };
    const [bridge] = await Promise.all([
      startBridge({ celery, exposure: 'adaptive', tools }),
      startWorker({ app: 'canvases', broker: url, backend: url, config }),
    ]);
    jobs = jobsOf(bridge);
  });
  return async (name: string, args = {}) => jobs.ended(await jobs.start(name, args));
}

describe("with Celery's defaults", () => {
  const outcome = deployed(0, {});

  test('each step has its priority, but for the one after a group', async () => {
    expect((await outcome('ranked')).result).toEqual([[3, 6, 4], [3, 6, 5], 0, 8]);
  });

  test('the failure of followed work names no step', async () => {
    const { error } = await outcome('split', { kind: 'failing id' });
    expect([error?.type, error?.step]).toEqual(['ValueError', undefined]);
  });
});

describe('with inherited priorities, and results that are extended and pickled', () => {
  const outcome = deployed(1, {
    task_inherit_parent_priority: true,
    result_extended: true,
    result_serializer: 'pickle',
    result_accept_content: ['pickle'],
  });

  test("every step has the first one's priority", async () => {
    expect((await outcome('ranked')).result).toEqual([[3, 3, 3], [3, 3, 3], 3, 3]);
  });

  test('a returned id is followed, and its failure names the step', async () => {
    expect((await outcome('split', { kind: 'id' })).result).toBe(5);
    expect((await outcome('split', { kind: 'failing id' })).error).toMatchObject({ step: 'fail' });
  });

  test('a returned result object is not followed, and the reply says so', async () => {
    expect(await outcome('split', { kind: 'delay' })).toMatchObject({
      error: { code: 'unreadable_result' },
      message: expect.stringContaining('they were not followed'),
    });
  });
});
