import { describe, expect, test } from '@jest/globals';
import { MINUTE } from '../../../src/jobs/intervals.js';
import { cancellationOf } from '../../../src/jobs/state/cancel.js';
import { stepId, workflowToken } from '../../../src/jobs/workflow.js';
import { OWNER, setUp } from './fixture.js';

test('only an operator can cancel a job of a tool with cancel: false, and without a signal', async () => {
  const { jobs, backend, start } = setUp();
  const job = await start({ cancel: false });
  await expect(jobs.cancel(job)).rejects.toThrow(/cannot be cancelled/);
  const cancelled = await jobs.cancel(job, { operator: 'operator' });
  expect(cancelled.cancelMode).toBe('revoke');
  expect(backend.cancel.mock.calls.map(([, { terminate }]) => terminate)).toEqual([false]);
});

test('nobody can cancel a job that the broker cannot cancel', async () => {
  const { jobs, start } = setUp({ plan: () => ({ uncancellable: 'SQS has no revoke.' }) });
  await expect(jobs.cancel(await start(), { operator: 'operator' })).rejects.toThrow(
    /^Do not try again.* SQS has no revoke/,
  );
});

test.each([true, false])('the backend is told of terminate: %s', async (terminate) => {
  const { jobs, backend, start } = setUp();
  await jobs.cancel(await start({ terminate }));
  expect(backend.cancel.mock.calls[0]![1].terminate).toBe(terminate);
});

test('a second cancel can make the first one binding', async () => {
  const { jobs, start } = setUp();
  const job = await jobs.cancel(await start());
  expect((await jobs.cancel(job, { binding: true })).cancel?.binding).toBe(true);
});

test('a cancel leaves a finished job alone, and is too late for a job that then completes', async () => {
  const { jobs, start, store } = setUp();
  const [before, after] = [await jobs.cancel(await start()), await start()];
  for (const job of [before, after]) store(job, { status: 'COMPLETED' });
  expect((await jobs.get(before.token, OWNER)).cancel?.outcome).toBe('too_late');
  const finished = await jobs.get(after.token, OWNER);
  expect(await jobs.cancel(finished)).toBe(finished);
});

test.each([
  ['an outcome', { status: 'COMPLETED' }, 'COMPLETED'],
  ['a provisional outcome', { status: 'COMPLETED', early: true }, 'PENDING'],
] as const)('%s that arrives during an attempt outranks the report `stopped`', async (_, state, status) => {
  const { jobs, backend, host, start } = setUp();
  backend.cancel.mockImplementation(async ({ token }) => {
    await host.deliver({ token, ...state });
    return { outcome: 'stopped' };
  });
  expect((await jobs.cancel(await start())).status).toBe(status);
});

test('a stopped job that runs after all gets a late outcome and its result', async () => {
  const { jobs, backend, clock, start, store, entry } = setUp();
  backend.cancel.mockResolvedValue({ outcome: 'stopped' });
  const job = await jobs.cancel(await start());
  await clock.advance(MINUTE);
  store(job, { status: 'COMPLETED', result: 7 });
  await clock.advance(MINUTE);
  expect([entry(job).status, await jobs.result(entry(job))]).toEqual(['CANCELLED', 7]);
  expect(entry(job).expiresAt).toBeGreaterThan(job.expiresAt + MINUTE);
});

test("a backend's reason why the job goes on is kept, though it gives no memo", async () => {
  const { jobs, backend, start } = setUp();
  backend.cancel.mockResolvedValue({ outcome: 'requested', message: 'It cannot be stopped.' });
  expect((await jobs.cancel(await start())).cancel?.message).toBe('It cannot be stopped.');
});

test('the cancel of a job with an unknown outcome keeps its memo, and ends once the job is stopped', async () => {
  const { jobs, backend, clock, start, entry } = setUp();
  const job = await start({ lostAfter: 1 });
  await clock.advance(MINUTE);
  expect(entry(job).error?.code).toBe('outcome_unknown');
  backend.cancel
    .mockResolvedValueOnce({ outcome: 'requested', memo: 'searched' })
    .mockResolvedValue({ outcome: 'removed' });
  await jobs.cancel(entry(job));
  await clock.advance(MINUTE);
  expect(backend.cancel.mock.calls.map(([, { memo }]) => memo)).toEqual([undefined, 'searched']);
  expect(entry(job).late).toEqual({ status: 'CANCELLED' });
});

describe('an unconfirmed cancel is retried', () => {
  test('each second, and no more often however many calls repeat it', async () => {
    const { jobs, backend, clock, start } = setUp();
    await jobs.cancel(await jobs.cancel(await start()));
    expect(backend.cancel).toHaveBeenCalledTimes(1);
    await clock.advance(10_000);
    expect(backend.cancel).toHaveBeenCalledTimes(11);
  });

  test('every five seconds for a job that went missing, with no outcome to report', async () => {
    const { jobs, backend, clock, start, entry } = setUp({}, 5);
    const job = await start();
    await clock.advance(5 * MINUTE);
    expect(entry(job).error?.code).toBe('outcome_unknown');
    expect(cancellationOf(await jobs.cancel(entry(job)))).toBeUndefined();
    await clock.advance(MINUTE);
    expect(backend.cancel).toHaveBeenCalledTimes(13);
  });
});

describe('a workflow', () => {
  async function setUpChord() {
    const shape = { chain: [{ task: 'first' }, { group: [{ task: 'member', count: 2 }] }] };
    const fixture = setUp({ plan: () => ({ flow: { shape } }) });
    const { token } = await fixture.start({}, { token: workflowToken() });
    const deliver = (step: number, status: 'COMPLETED' | 'FAILED' | 'RUNNING') =>
      fixture.host.deliver({ token: stepId(token, step), status });
    await deliver(0, 'COMPLETED');
    return {
      ...fixture,
      deliver,
      cancel: async () => fixture.jobs.cancel(await fixture.jobs.get(token, OWNER)),
    };
  }

  test('that has begun is not removed with the message of one step', async () => {
    const { backend, cancel } = await setUpChord();
    backend.cancel.mockResolvedValueOnce({ outcome: 'removed' });
    expect((await cancel()).cancel?.outcome).toBe('requested');
  });

  test('that failed at one step can have its other steps cancelled', async () => {
    const { backend, deliver, cancel } = await setUpChord();
    await deliver(1, 'FAILED');
    const { status, token } = await cancel();
    expect(status).toBe('FAILED');
    expect(backend.cancel.mock.calls.map(([step]) => step.token)).toEqual([stepId(token, 2)]);
  });
});
