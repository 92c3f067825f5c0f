import { expect, jest, test } from '@jest/globals';
import type { TaskBackend } from '../../../src/jobs/backend.js';
import { MINUTE } from '../../../src/jobs/intervals.js';
import type { LocateResult } from '../../../src/jobs/observation.js';
import { setUp } from './fixture.js';

/** A `look` that gives the same result for every job. */
const lookWith = (search: (thorough?: boolean) => LocateResult) =>
  jest.fn<Required<TaskBackend>['look']>(
    async (jobs) => new Map(jobs.map(({ token, thorough }) => [token, { search: search(thorough) }])),
  );

test('an idle replica records the outcome of a job whose own replica has gone', async () => {
  const { jobs, clock, newReplica, start, store, entry } = setUp();
  newReplica();
  await clock.advance(MINUTE);
  const job = await start();
  await jobs.close();
  store(job, { status: 'COMPLETED' });
  await clock.advance(16_000);
  expect(entry(job).status).toBe('COMPLETED');
});

test('a failed job is read ever less often', async () => {
  const { backend, clock, start, store } = setUp();
  store(await start(), { status: 'FAILED' });
  await clock.advance(10 * MINUTE);
  expect(backend.status.mock.calls.length).toBeLessThan(20);
});

test('a job fails as unknown only after a thorough search of a long queue', async () => {
  const backlog = { in: 'backlog', queue: 'celery', length: 1e6 } as const;
  const { clock, start, entry } = setUp({
    look: lookWith((thorough) => ({ blind: thorough ? [] : [backlog] })),
  });
  const job = await start({ lostAfter: 10 });
  await clock.advance(20_000);
  expect(entry(job).error?.code).toBe('outcome_unknown');
});

test('a job that a call waits for is searched for at once', async () => {
  const { jobs, clock, start, entry } = setUp({ look: lookWith(() => ({ place: { at: 'running' } })) });
  const job = await start();
  void jobs.wait(job, 10);
  await clock.advance(1000);
  expect(entry(job).status).toBe('RUNNING');
});

test('a replica searches at most twice a second', async () => {
  const look = lookWith(() => ({}));
  const { jobs, clock, start } = setUp({ look });
  for (let step = 0; step < 20; step++) {
    await jobs.explain([await start()]);
    await clock.advance(100);
  }
  expect(look).toHaveBeenCalledTimes(5);
});

test('a search that missed a job is dropped if the task has reported since it began', async () => {
  const look = lookWith(() => ({}));
  const { jobs, clock, host, start, entry } = setUp({ look });
  const job = await start();
  await clock.advance(100);
  look.mockImplementationOnce(async () => {
    await host.deliver({ token: job.token, status: 'RUNNING' });
    return new Map([[job.token, { search: {} }]]);
  });
  await jobs.explain([job]);
  expect(entry(job).trail).toEqual({ sign: 'running', signAt: clock.now() });
});
