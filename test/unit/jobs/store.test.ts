import { expect, jest, test } from '@jest/globals';
import { OWNER, REFUSED, setUp } from './fixture.js';

test('a slow read does not undo progress that was recorded meanwhile', async () => {
  const { jobs, backend, clock, host, start } = setUp();
  const { token } = await start();
  await clock.advance(1);
  backend.status.mockImplementationOnce(async () => {
    await host.report({ token, status: 'RUNNING', progress: 0.9 });
    return [{ token, status: 'RUNNING', progress: 0.1 }];
  });
  expect((await jobs.get(token, OWNER)).progress).toBe(0.9);
});

test('a progress report that arrives after the failure does not show the job as running', async () => {
  const { host, start, entry } = setUp();
  const job = await start();
  await host.deliver({ token: job.token, status: 'FAILED' });
  await host.deliver({ token: job.token, status: 'RUNNING', progress: 0.5 });
  expect(entry(job)).toMatchObject({ status: 'FAILED', revision: 1 });
});

test('a read that delivers an outcome returns that outcome', async () => {
  const { jobs, backend, clock, host, start } = setUp();
  const { token } = await start();
  await clock.advance(1);
  backend.status.mockImplementationOnce(() => host.deliver({ token, status: 'COMPLETED' }).then(() => []));
  expect((await jobs.get(token, OWNER)).status).toBe('COMPLETED');
});

test('a long result is copied only if it cannot be read again, and one over the limit is an error', async () => {
  const { jobs, host, start, store, entry } = setUp();
  const [stored, delivered, tooLarge] = [await start(), await start(), await start()];
  const result = 'x'.repeat(70_000);
  store(stored, { status: 'COMPLETED', result });
  store(tooLarge, { status: 'COMPLETED', result: result + result });
  await host.deliver({ token: delivered.token, status: 'COMPLETED', result });
  await jobs.find([stored.token, tooLarge.token], OWNER);
  expect([entry(stored).result, entry(delivered).result]).toEqual([undefined, result]);
  expect(await jobs.result(entry(stored))).toBe(result);
  expect(entry(tooLarge).error?.code).toBe('too_large');
});

test('an outage of the result backend is an error only for a job that has not ended', async () => {
  const { jobs, backend, host, start } = setUp();
  const [failed, open] = [await start(), await start()];
  await host.deliver({ token: failed.token, status: 'FAILED' });
  backend.status.mockRejectedValue(REFUSED);
  expect((await jobs.get(failed.token, OWNER)).status).toBe('FAILED');
  await expect(jobs.get(open.token, OWNER)).rejects.toBe(REFUSED);
});

test('a success is read again where a worker can overwrite it, and its end is emitted once', async () => {
  const { jobs, clock, start, store, entry } = setUp({ fragile: true });
  const onEnded = jest.fn();
  jobs.events.on('ended', onEnded);
  const job = await start();
  store(job, { status: 'COMPLETED', result: 1 });
  await clock.advance(1000);
  store(job, { status: 'COMPLETED', result: 2 });
  await clock.advance(10_000);
  expect([entry(job).result, entry(job).late?.result]).toEqual([1, 2]);
  expect(onEnded).toHaveBeenCalledTimes(1);
});
