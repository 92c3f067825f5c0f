import { randomUUID } from 'node:crypto';
import { beforeAll, beforeEach, expect } from '@jest/globals';
import {
  type Bridge,
  executions,
  type Reply,
  startBridge,
  startRedis,
  startWorker,
} from '../support/index.js';
import { onRedis, run, tools } from '../support/polling.js';

const schemaWith = (properties: object) => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
});
const gate = { task: 'gate', input_schema: schemaWith({ name: { type: 'string' } }) };

const TOOLS = {
  add: { input_schema: schemaWith({ x: { type: 'number' }, y: { type: 'number' } }) },
  fail: { input_schema: schemaWith({ kind: { type: 'string' } }) },
  slow: gate,
  briefly_held: { ...gate, wait: 1 },
  deduplicated: { ...gate, deduplicate: 60 },
};

/** A Redis and a worker for all the tests of a file. */
export function useWorker() {
  let celery: ReturnType<typeof onRedis>['celery'];
  let markerBridge: Bridge;
  let before = 0;

  beforeAll(async () => {
    const servers = onRedis(await startRedis());
    celery = servers.celery;
    await startWorker({ ...servers.worker, concurrency: 4 });
    markerBridge = await startBridge({ celery, tools: tools('sleep') });
  });
  beforeEach(() => void (before = executions().length));

  return {
    /** Has a unique server name, so that a client timeout learned in one test does not affect the next. */
    manifest: (more: object = {}) => ({
      name: `jobs-${randomUUID().slice(0, 8)}`,
      celery,
      exposure: 'adaptive',
      tools: TOOLS,
      ...more,
    }),

    /** Checks in the worker's log that this test ran the jobs of these replies once each, and no other job. */
    expectRanOnce: async (...replies: Reply[]) => {
      // A marker job, queued behind any duplicate.
      const last = (await run(markerBridge, 'sleep', { seconds: 0.1 })).reply;
      const ran = executions().slice(before);
      expect(ran.map(({ id }) => id)).toEqual([...replies, last].map(({ token }) => token));
    },
  };
}
