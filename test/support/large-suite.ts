import { beforeAll, expect, test } from '@jest/globals';
import { jobsOf } from './adaptive-jobs.js';
import type { Backend } from './databases.js';
import { type Bridge, newGate, type Reply, startBridge, startWorker } from './index.js';
import { tool } from './polling.js';

export const LIMIT = 3_000_000;
/** Over the limit and the 2 MiB that a record may have on top of it. */
export const HUGE = 6_000_000;
/** Within the limit, and too long to be loaded by a poll. */
export const LONG = 2_500_000;

export interface LargeSetup extends Partial<Backend> {
  broker: string;
  /** The workers' settings. */
  config?: Record<string, unknown>;
  callback?: 'result';
}

export async function deployLarge({ broker, celery, worker, config, callback }: LargeSetup): Promise<Bridge> {
  const names = ['filler', 'repeated', 'explode', 'report', 'add'];
  const tools = {
    ...Object.fromEntries(names.map((name) => [name, tool(name, { wait: 0 })])),
    copied: tool('filler', { wait: 0, result_ttl: 600 }),
    last: {
      workflow: {
        chain: [
          { task: 'add', args: [1, 1] },
          { task: 'filler', immutable: true, args: [LONG] },
        ],
      },
      wait: 0,
    },
  };
  const [bridge] = await Promise.all([
    startBridge({
      celery: { broker_url: broker, ...celery },
      exposure: 'adaptive',
      limits: { max_result_size: LIMIT },
      callback,
      tools,
    }),
    startWorker({ app: 'large_app', broker, concurrency: 1, config, ...worker }),
  ]);
  return bridge;
}

export async function wholeResult({ client }: Bridge, token: string, name = 'filler'): Promise<unknown> {
  const [content] = (await client.readResource({ uri: `mcp://results/${name}/${token}` })).contents;
  return (JSON.parse((content as { text: string }).text) as Reply).result;
}

/** What must hold wherever outcomes come from. A callback carries no exception and no progress. */
export function largeResultSuite(setUp: () => LargeSetup | Promise<LargeSetup>, { byCallback = false } = {}) {
  const deployed = {} as { bridge: Bridge; jobs: ReturnType<typeof jobsOf> };
  beforeAll(async () => {
    deployed.bridge = await deployLarge(await setUp());
    deployed.jobs = jobsOf(deployed.bridge);
  }, 120_000);

  test('a huge result is too_large without being decoded, and the jobs around it get theirs', async () => {
    const { jobs } = deployed;
    const tokens = [
      await jobs.start('add', { x: 1, y: 2 }),
      await jobs.start('filler', { size: HUGE }),
      await jobs.start('repeated', { size: 2 * HUGE }),
      await jobs.start('add', { x: 3, y: 4 }),
    ];
    const error = {
      code: 'too_large',
      message: expect.stringMatching(/(bytes|to read), and the limit is 3000000/),
    };
    expect(await Promise.all(tokens.map(jobs.ended))).toMatchObject([
      { status: 'COMPLETED', result: 3 },
      { status: 'COMPLETED', error },
      { status: 'COMPLETED', error },
      { status: 'COMPLETED', result: 7 },
    ]);
  });

  test('the limit is exact, and long results within it are whole', async () => {
    const { jobs, bridge } = deployed;
    const sizes = [100_000, LONG, LIMIT - 2];
    const tokens = await Promise.all([...sizes, LIMIT - 1].map((size) => jobs.start('filler', { size })));
    const replies = await Promise.all(tokens.map(jobs.ended));
    expect(replies.map(({ status, error }) => [status, error?.code])).toEqual([
      ...sizes.map(() => ['COMPLETED', undefined]),
      ['COMPLETED', 'too_large'],
    ]);
    for (const [index, size] of sizes.entries())
      expect((await wholeResult(bridge, tokens[index]!)) === 'x'.repeat(size)).toBe(true);
  });

  if (byCallback) return deployed;

  test('a huge exception is FAILED', async () => {
    const { jobs } = deployed;
    expect(await jobs.ended(await jobs.start('explode', { size: HUGE }))).toMatchObject({
      status: 'FAILED',
      error: { code: 'task_failed', message: expect.stringMatching(/^x{1000}|too large to read/) },
    });
  });

  test('a huge progress state is RUNNING, and the job goes on', async () => {
    const { jobs } = deployed;
    const gate = newGate();
    const token = await jobs.start('report', { size: HUGE, name: gate.name });
    expect(await jobs.waitForMessage(token, 'too large to read')).toMatchObject({ status: 'RUNNING' });
    gate.open();
    expect(await jobs.ended(token)).toEqual({ token, status: 'COMPLETED', result: 'opened' });
  });
  return deployed;
}
