import { describe, expect, jest, test } from '@jest/globals';
import { DAY, HOUR, MINUTE } from '../../../src/jobs/intervals.js';
import { PublishUnconfirmed } from '../../../src/jobs/publish.js';
import { NEEDS_APPROVAL, never, NO_REPLY, OWNER, REFUSED, setUp } from './fixture.js';

describe('a refused start', () => {
  test('answers though the ledger hangs', async () => {
    const { backend, ledger, clock, start } = setUp();
    backend.dispatch.mockRejectedValue(REFUSED);
    jest.spyOn(ledger, 'delete').mockImplementation(never);
    const onError = jest.fn();
    start().catch(onError);
    await clock.advance(500);
    expect(onError).toHaveBeenCalledWith(REFUSED);
  });

  test('leaves no entry if the ledger took the write and did not reply', async () => {
    const { ledger, clock, start } = setUp();
    const create = ledger.create.bind(ledger);
    jest
      .spyOn(ledger, 'create')
      .mockImplementation((...args) => create(...args).then(() => Promise.reject(NO_REPLY)));
    await expect(start()).rejects.toBe(NO_REPLY);
    await clock.advance(1000);
    expect(ledger.rows.size).toBe(0);
  });

  test('keeps such an entry if it awaits approval, and gives its token', async () => {
    const { ledger, clock, start } = setUp();
    const create = ledger.create.bind(ledger);
    jest
      .spyOn(ledger, 'create')
      .mockImplementation((...args) => create(...args).then(() => Promise.reject(NO_REPLY)));
    const error = await start({ approval: true }, NEEDS_APPROVAL).catch((it) => it);
    await clock.advance(1000);
    expect([...ledger.rows.keys()]).toEqual([error.token]);
  });

  test('has its entry deleted once the ledger is back', async () => {
    const { backend, ledger, clock, start } = setUp();
    backend.dispatch.mockRejectedValue(REFUSED);
    jest.spyOn(ledger, 'delete').mockRejectedValueOnce(REFUSED);
    await expect(start()).rejects.toBe(REFUSED);
    expect(ledger.rows.size).toBe(1);
    await clock.advance(1000);
    expect(ledger.rows.size).toBe(0);
  });

  test("has its entry deleted though another job's delete keeps failing", async () => {
    const { backend, ledger, clock, start } = setUp();
    const remove = ledger.delete.bind(ledger);
    backend.dispatch.mockRejectedValue(REFUSED);
    const deletes = jest.spyOn(ledger, 'delete').mockRejectedValue(NO_REPLY);
    await expect(start()).rejects.toBe(REFUSED);
    const [stuck] = ledger.rows.keys();
    await expect(start()).rejects.toBe(REFUSED);
    deletes.mockImplementation((job) => (job.token === stuck ? Promise.reject(NO_REPLY) : remove(job)));
    await clock.advance(3000);
    expect([...ledger.rows.keys()]).toEqual([stuck]);
  });
});

describe('a start that the broker does not confirm', () => {
  test('is recorded as unconfirmed once the ledger is back', async () => {
    const { backend, ledger, clock, start, entry } = setUp();
    backend.dispatch.mockRejectedValue(NO_REPLY);
    jest.spyOn(ledger, 'replace').mockRejectedValueOnce(REFUSED);
    const error = await start().catch((it) => it);
    expect(entry(error).sending).toBeUndefined();
    await clock.advance(1000);
    expect(entry(error).sending).toBe(true);
  });

  test('gives its token though the ledger hangs', async () => {
    const { backend, ledger, clock, start } = setUp();
    backend.dispatch.mockRejectedValue(NO_REPLY);
    jest.spyOn(ledger, 'replace').mockImplementation(never);
    const onError = jest.fn();
    start().catch(onError);
    await clock.advance(500);
    expect(onError).toHaveBeenCalledWith(expect.any(PublishUnconfirmed));
  });
});

test('a job that becomes untracked frees its place under max_unfinished_jobs', async () => {
  const { start, ledger } = setUp();
  const limits = { maxUnfinishedJobs: 1 };
  const job = await start({}, { limits });
  await expect(start({}, { limits })).rejects.toMatchObject({ code: 'rate_limited' });
  await ledger.replace({ ...job, revision: 1, tracked: false });
  await expect(start({}, { limits })).resolves.toMatchObject({ status: 'PENDING' });
});

test('only its owner can read a job, and reading keeps an unfinished job from expiring', async () => {
  const { jobs, clock, start } = setUp();
  const { token, expiresAt } = await start();
  await expect(jobs.get(token, 'stranger')).rejects.toMatchObject({ code: 'not_found' });
  await jobs.close();
  await clock.advance(2 * DAY);
  expect((await jobs.get(token, OWNER)).expiresAt).toBe(expiresAt + 2 * DAY);
});

describe('with deduplicate, a repeated call', () => {
  const tool = { deduplicate: 60 };

  test('starts a new job once the earlier one has failed', async () => {
    const { start, store } = setUp();
    const first = await start(tool);
    expect((await start(tool)).token).toBe(first.token);
    store(first, { status: 'FAILED' });
    expect((await start(tool)).token).not.toBe(first.token);
  });

  test.each([
    ['starts a new job if the earlier one is being cancelled', undefined, false],
    ['gets the earlier job if its cancel cannot stop it', 'It cannot be stopped.', true],
  ])('%s', async (_, message, same) => {
    const { jobs, backend, start } = setUp();
    backend.cancel.mockResolvedValue({ outcome: 'requested', memo: 'running', message });
    const first = await jobs.cancel(await start(tool));
    expect((await start(tool)).token === first.token).toBe(same);
  });

  test('gets a finished job for the whole window, though result_ttl is shorter', async () => {
    const { clock, start, store } = setUp();
    const first = await start({ ...tool, resultTtl: 5 });
    store(first, { status: 'COMPLETED', result: 1 });
    await clock.advance(50_000);
    expect((await start({ ...tool, resultTtl: 5 })).token).toBe(first.token);
  });

  test('is told that the broker never confirmed the earlier job', async () => {
    const { backend, clock, start } = setUp();
    backend.dispatch.mockRejectedValue(NO_REPLY);
    await expect(start(tool, { token: 'first' })).rejects.toBeInstanceOf(PublishUnconfirmed);
    const repeat = start(tool).catch((error: unknown) => error);
    await clock.advance(4000);
    expect(await repeat).toMatchObject({ token: 'first', uncertain: true });
    expect(backend.dispatch).toHaveBeenCalledTimes(1);
  });

  test('counts the window from the approval', async () => {
    const { jobs, clock, start, decision } = setUp();
    const first = await start(tool, NEEDS_APPROVAL);
    await clock.advance(2 * MINUTE);
    await jobs.approve(first, decision());
    await clock.advance(MINUTE - 1);
    expect((await start(tool, NEEDS_APPROVAL)).token).toBe(first.token);
    await clock.advance(2);
    expect((await start(tool, NEEDS_APPROVAL)).token).not.toBe(first.token);
  });
});

describe('an undelivered job', () => {
  const key = 'key';

  async function setUpUndelivered(unconfirmed = false) {
    const fixture = setUp();
    const first = await fixture.start();
    await fixture.jobs.keepUndelivered(key, Promise.resolve({ token: first.token, unconfirmed }));
    return { ...fixture, first, repeat: async () => (await fixture.start({}, { key })).token };
  }

  test('goes to one repeat, even if it has failed', async () => {
    const { first, store, repeat } = await setUpUndelivered();
    store(first, { status: 'FAILED' });
    expect(await repeat()).toBe(first.token);
    expect(await repeat()).not.toBe(first.token);
  });

  test('is kept again if the repeat cannot read it', async () => {
    const { first, backend, repeat } = await setUpUndelivered();
    backend.status.mockRejectedValue(REFUSED);
    await expect(repeat()).rejects.toBe(REFUSED);
    backend.status.mockResolvedValue([]);
    expect(await repeat()).toBe(first.token);
  });

  test('is reported as unconfirmed if its publish was', async () => {
    const { first, repeat } = await setUpUndelivered(true);
    await expect(repeat()).rejects.toMatchObject({ token: first.token, uncertain: true });
  });

  test('is forgotten after five minutes, though a later one keeps the key alive', async () => {
    const { first, ledger, clock, repeat } = await setUpUndelivered();
    await ledger.push(key, 'unknown 0', HOUR);
    await clock.advance(5 * MINUTE);
    expect(await repeat()).not.toBe(first.token);
  });
});
