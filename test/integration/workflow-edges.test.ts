import { beforeAll, describe, expect, test } from '@jest/globals';
import { jobsOf, secondsUntilLost } from '../support/adaptive-jobs.js';
import { newGate, startBridge, startRedis, startWorker, until, type RedisServer } from '../support/index.js';
import { tool } from '../support/polling.js';
import { celeryVersion } from '../support/redis-jobs.js';

const HOUR = 3600;
const first = { task: 'add', args: [1, 1] };
const next = { task: 'add', args: [5] };
const swap = { task: 'swap', kwargs: { kind: { $arg: 'kind' } } };
const chain = (steps: object[], options = {}) => ({
  workflow: { chain: steps },
  input_schema: { properties: { kind: { type: 'string' }, name: { type: 'string' } } },
  wait: 0,
  ...options,
});

const TOOLS = {
  cut: chain([first, { task: 'stop' }, next, next]),
  cut_before_group: chain([first, { task: 'stop' }, { group: [next, next] }]),
  cut_member: chain([first, { group: [{ chain: [{ task: 'stop' }, next] }, next] }]),
  cut_untrailed: chain([first, { task: 'untrailed', kwargs: { stop: true } }, next]),
  untrailed: chain([first, { task: 'untrailed' }, { ...next, queue: 'parked' }]),
  swapped: chain([first, swap, next, next]),
  swapped_before_chord: chain([first, swap, { group: [next, next] }, { task: 'total' }]),
  busy_step: chain([first, { task: 'parrot' }, next]),
  split: tool('split', { follow: true, wait: 0 }),
};

let redis: RedisServer;
let jobs: ReturnType<typeof jobsOf>;
const outcome = async (name: string, args = {}) => jobs.ended(await jobs.start(name, args));
const worker = (options = {}) =>
  startWorker({ app: 'canvases', broker: redis.url(), backend: redis.url(), ...options });

beforeAll(async () => {
  redis = await startRedis();
  const celery = { broker_url: redis.url(), result_backend: redis.url() };
  const [bridge] = await Promise.all([
    startBridge({ celery, exposure: 'adaptive', tools: TOOLS }),
    worker({ concurrency: 2 }),
  ]);
  jobs = jobsOf(bridge);
});

describe('a step that ends its chain', () => {
  test("completes the job with that step's value", async () => {
    const replies = await Promise.all([
      outcome('cut'),
      outcome('cut_before_group'),
      outcome('cut_member'),
      outcome('split', { kind: 'cut' }),
    ]);
    expect(replies.map(({ status, result }) => [status, result])).toEqual([
      ['COMPLETED', 20],
      ['COMPLETED', 20],
      ['COMPLETED', [20, 7]],
      ['COMPLETED', 20],
    ]);
    expect(replies[0]!.message).toMatch(/step stop ended its chain early.*later steps were not sent.*2 of 4/);
  });
});

describe('a step with trail=False', () => {
  let untrailed: typeof jobs;
  const options = () => ({ broker: redis.url(1), backend: redis.url(1), env: { UNTRAILED: '1' } });
  beforeAll(async () => {
    const celery = { broker_url: redis.url(1), result_backend: redis.url(1) };
    const [bridge] = await Promise.all([
      startBridge({ celery, exposure: 'adaptive', tools: TOOLS }),
      worker(options()),
    ]);
    untrailed = jobsOf(bridge);
  });

  test.each([
    ['cut_untrailed', {}],
    ['split', { kind: 'cut' }],
  ])('hides whether %s ended early, and the message names that cause', async (name, args) => {
    const reply = await untrailed.waitForMessage(await untrailed.start(name, args), 'Status unknown');
    expect([reply.status, reply.message]).toEqual([
      'RUNNING',
      expect.stringMatching(/chain = None.*trail=False/),
    ]);
  });

  test('does not end the job while its successor is queued', async () => {
    const token = await untrailed.start('untrailed');
    await untrailed.waitForMessage(token, 'in the queue "parked"');
    await worker({ ...options(), queues: ['parked'] });
    expect(await untrailed.ended(token)).toEqual({ token, status: 'COMPLETED', result: 7 });
  });
});

describe('a step that replaces itself', () => {
  test.each([
    ['swapped', 'chord'],
    ['swapped', 'group'],
    ['swapped', 'chain'],
    ['swapped', 'body'],
    ['swapped_before_chord', 'chord'],
  ])('in %s, with a %s that fails, is the failed step, and leaves nothing to cancel', async (name, kind) => {
    // Older workers store a chord's failure under none of the workflow's ids.
    if (['chord', 'group'].includes(kind) && (await celeryVersion()) < 507) {
      const missing = await jobs.waitForMessage(await jobs.start(name, { kind }), 'Status unknown');
      return expect(missing.message).toContain('may have replaced itself');
    }
    const reply = await outcome(name, { kind });
    expect(reply).toMatchObject({ status: 'FAILED', error: { step: 'swap' } });
    expect(reply.message).not.toContain('may still run');
    expect((await jobs.cancel(reply.token!)).cancellation).toBeUndefined();
  });

  test('with a chord that works does not end the chain', async () => {
    const reply = await outcome('swapped', { kind: 'working chord' });
    expect(reply).toEqual({ token: reply.token, status: 'COMPLETED', result: 15 });
  });
});

test('a workflow whose step started other tasks says so', async () => {
  expect(await outcome('busy_step')).toMatchObject({
    result: 7,
    message: expect.stringContaining('not followed'),
  });
});

describe('followed work', () => {
  test('whose last task ignores its result names that cause, and is not waited for a day', async () => {
    const reply = await jobs.waitForMessage(await jobs.start('split', { kind: 'ignored' }), 'Status unknown');
    expect(reply.message).toContain('ignore_result');
    expect(reply.message).not.toMatch(/may be in/);
    expect(secondsUntilLost(reply)).toBeCloseTo(HOUR, -2);
  });

  test('is found in any queue that a worker consumes', async () => {
    await worker({ queues: ['elsewhere'], concurrency: 1, args: ['--prefetch-multiplier=1'] });
    const gate = newGate();
    const celery = { broker_url: redis.url(), result_backend: redis.url() };
    const tools = { gate: tool('gate', { queue: 'elsewhere', wait: 0 }) };
    const blockers = jobsOf(await startBridge({ celery, exposure: 'adaptive', tools }));
    for (let count = 0; count < 2; count++) await blockers.start('gate', { name: gate.name });
    await until(async () => (await redis.client().llen('elsewhere')) === 0);
    const token = await jobs.start('split', { kind: 'elsewhere' });
    await jobs.waitForMessage(token, 'in the queue "elsewhere"');
    gate.open();
    expect((await jobs.ended(token)).result).toBe(5);
  });
});
