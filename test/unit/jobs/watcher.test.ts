import { expect, jest, test } from '@jest/globals';
import type { Job } from '../../../src/jobs/job.js';
import { never, setUp } from './fixture.js';

test('a listener hears each pushed change in order, without waiting for a poll', async () => {
  const unwatch = jest.fn(async (_ids: string[]) => {});
  const { jobs, clock, host, start } = setUp({ unwatch });
  const job = await start();
  const heard: unknown[] = [];
  jobs.follow(job, ({ status, progress }) => heard.push(progress ?? status));
  for (const progress of [0.1, 0.1, 0.2]) void host.report({ token: job.token, status: 'RUNNING', progress });
  await host.report({ token: job.token, status: 'COMPLETED' });
  expect(heard).toEqual([0.1, 0.2, 'COMPLETED']);
  await clock.advance(1);
  expect(unwatch).toHaveBeenCalledWith([job.token]);
});

test('a listener catches up on a change that it missed, and never hears an older revision', async () => {
  const { jobs, ledger, host, start } = setUp();
  const job = await start();
  await host.report({ token: job.token, status: 'RUNNING' });
  const heard: string[] = [];
  jobs.follow(job, ({ status }) => heard.push(status));
  jest.spyOn(ledger, 'get').mockResolvedValueOnce([job]);
  await jobs.getAsOperator(job.token);
  expect(heard).toEqual(['RUNNING']);
});

test('a state that was stored before the subscription is read right after it', async () => {
  const { clock, start, store, entry } = setUp();
  const job = await start();
  store(job, { status: 'COMPLETED' });
  await clock.advance(1);
  expect(entry(job).status).toBe('COMPLETED');
});

test('a job whose ledger write is slow is not taken for evicted', async () => {
  const unwatch = jest.fn(async () => {});
  const { ledger, clock, start } = setUp({ watchesBeforeDispatch: true, unwatch });
  jest.spyOn(ledger, 'create').mockImplementation(never);
  void start();
  await clock.advance(3000);
  expect(unwatch).not.toHaveBeenCalled();
});

test.each<[string, (fixture: ReturnType<typeof setUp>, job: Job) => Promise<void>, string | undefined]>([
  ['the entry is evicted', ({ ledger }, job) => ledger.delete(job), 'not_found'],
  ['the server drains', ({ jobs }) => jobs.drain(), undefined],
])('a wait ends early when %s', async (_, cause, code) => {
  const fixture = setUp();
  const job = await fixture.start();
  const ends: unknown[] = [];
  void fixture.jobs.wait(job, 60).then(({ error }) => ends.push(error?.code));
  await cause(fixture, job);
  await fixture.clock.advance(1000);
  expect(ends).toStrictEqual([code]);
});
