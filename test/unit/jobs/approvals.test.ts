import { describe, expect, jest, test } from '@jest/globals';
import { PublishUnconfirmed } from '../../../src/jobs/publish.js';
import { approve as markApproved } from '../../../src/jobs/state/approval.js';
import { isWorking } from '../../../src/mcp/tasks/task.js';
import { NEEDS_APPROVAL, NO_REPLY, REFUSED, setUp } from './fixture.js';

async function setUpRequest(...features: Parameters<typeof setUp>) {
  const fixture = setUp(...features);
  const job = await fixture.start({ approval: { expires: 60 } }, NEEDS_APPROVAL);
  return { ...fixture, job, approve: () => fixture.jobs.approve(job, fixture.decision()) };
}

test('a request cannot be approved once its time is up, though no process has recorded that', async () => {
  const { jobs, clock, backend, approve } = await setUpRequest();
  await jobs.close();
  await clock.advance(60_000);
  await expect(approve()).rejects.toThrow(/expired/);
  expect(backend.dispatch).not.toHaveBeenCalled();
});

test('a cancel withdraws a request at once', async () => {
  const { job, jobs } = await setUpRequest();
  expect(await jobs.cancel(job)).toMatchObject({
    approval: { state: 'withdrawn' },
    cancel: { outcome: 'removed' },
  });
});

test('a request cannot be approved once its routing has changed', async () => {
  let queue = 'old';
  const { backend, approve } = await setUpRequest({ plan: () => ({ route: { queue } }) });
  queue = 'new';
  await expect(approve()).rejects.toThrow(/routing/);
  expect(backend.dispatch).not.toHaveBeenCalled();
});

test('a job is not searched for while it awaits approval, and its times count from the approval', async () => {
  const { job, clock, entry, approve } = await setUpRequest({}, 10);
  await clock.advance(50_000);
  const { updatedAt, trail } = await approve();
  expect([updatedAt, trail?.signAt]).toEqual([clock.now(), clock.now()]);
  await clock.advance(9000);
  expect(entry(job).status).toBe('PENDING');
  await clock.advance(6000);
  expect(entry(job).error?.code).toBe('outcome_unknown');
});

test('a decision is audited once, though the reconciler gets to it before a slow approval ends', async () => {
  const { job, jobs, clock, backend, decision } = await setUpRequest();
  const onAction = jest.fn();
  jobs.events.on('action', onAction);
  backend.dispatch.mockImplementation(() => clock.advance(15_000));
  await jobs.approve(job, { ...decision(), unlogged: true });
  expect(onAction.mock.calls).toEqual([[expect.objectContaining({ action: 'decide', outcome: 'granted' })]]);
});

describe('when the broker refuses an approved job', () => {
  test('the request waits again', async () => {
    const { job, backend, entry, approve } = await setUpRequest();
    backend.dispatch.mockRejectedValue(REFUSED);
    await expect(approve()).rejects.toBe(REFUSED);
    expect(entry(job).approval).toEqual(job.approval);
  });

  test('a cancel that came meanwhile withdraws the request', async () => {
    const { job, jobs, backend, entry, approve } = await setUpRequest();
    backend.dispatch.mockImplementation(() => jobs.cancel(entry(job)).then(() => Promise.reject(REFUSED)));
    await expect(approve()).rejects.toBe(REFUSED);
    expect(entry(job)).toMatchObject({ approval: { state: 'withdrawn' }, cancel: { outcome: 'removed' } });
  });

  test('the approval stands if the job was published again meanwhile', async () => {
    const { job, clock, backend, entry, approve } = await setUpRequest({ resends: true });
    backend.dispatch.mockImplementationOnce(() => clock.advance(15_000).then(() => Promise.reject(REFUSED)));
    await expect(approve()).rejects.toBeInstanceOf(PublishUnconfirmed);
    expect(backend.dispatch).toHaveBeenCalledTimes(2);
    expect(entry(job).approval?.state).toBe('granted');
  });

  test('the approval stands if the ledger cannot take it back', async () => {
    const { ledger, backend, approve } = await setUpRequest();
    backend.dispatch.mockImplementation(async () => {
      jest.spyOn(ledger, 'replace').mockRejectedValue(REFUSED);
      throw REFUSED;
    });
    await expect(approve()).rejects.toBeInstanceOf(PublishUnconfirmed);
  });
});

describe('an approved job that the broker did not confirm', () => {
  async function setUpUnconfirmed(resends: boolean) {
    const fixture = await setUpRequest({ resends });
    fixture.backend.dispatch.mockRejectedValueOnce(NO_REPLY);
    await expect(fixture.approve()).rejects.toBeInstanceOf(PublishUnconfirmed);
    return { ...fixture, publishes: () => fixture.backend.dispatch.mock.calls.map(([call]) => call.once) };
  }

  test('is published again after five seconds, in a way that cannot double it', async () => {
    const { clock, publishes } = await setUpUnconfirmed(true);
    await clock.advance(5000);
    expect(publishes()).toEqual([true]);
    await clock.advance(60_000);
    expect(publishes()).toEqual([true, true]);
  });

  test('is not published again where the broker could double it', async () => {
    const { clock, publishes } = await setUpUnconfirmed(false);
    await clock.advance(60_000);
    expect(publishes()).toHaveLength(1);
  });

  test('is not published again after a cancel', async () => {
    const { job, jobs, clock, entry, publishes } = await setUpUnconfirmed(true);
    await jobs.cancel(entry(job));
    await clock.advance(60_000);
    expect(publishes()).toHaveLength(1);
  });

  test('loses its stored arguments when it ends', async () => {
    const { job, jobs, store, entry } = await setUpUnconfirmed(true);
    expect(entry(job).approval?.request).toBeDefined();
    store(job, { status: 'COMPLETED' });
    expect((await jobs.getAsOperator(job.token)).approval?.request).toBeUndefined();
  });
});

test("a command's approval is audited within seconds, though the broker stays down", async () => {
  const { job, jobs, clock, ledger, backend, decision } = await setUpRequest({ resends: true });
  const onAction = jest.fn();
  jobs.events.on('action', onAction);
  backend.dispatch.mockRejectedValue(NO_REPLY);
  // What a command leaves in the ledger when its publish gets no reply.
  const approved = markApproved(
    job,
    { name: 'tool', task: 'task' },
    { ...decision(), unlogged: true },
    job.approval?.request,
  );
  await ledger.replace({ ...approved, revision: job.revision + 1 });
  await clock.advance(8000);
  expect(backend.dispatch).toHaveBeenCalled();
  expect(onAction.mock.calls).toEqual([[expect.objectContaining({ action: 'decide', outcome: 'granted' })]]);
  await clock.advance(60_000);
  expect(onAction).toHaveBeenCalledTimes(1);
});

describe('an approved job that is not tracked', () => {
  async function setUpUntracked() {
    const fixture = setUp({}, undefined, { ignoreResult: true });
    const job = await fixture.start({ approval: true, ignoreResult: true }, NEEDS_APPROVAL);
    return { ...fixture, job, grant: () => fixture.jobs.approve(job, fixture.decision()) };
  }

  test('ends no wait and no MCP task until the broker confirms it', async () => {
    const { job, jobs, clock, backend, entry, grant } = await setUpUntracked();
    const onEnd = jest.fn();
    void jobs.wait(job, 60).then(onEnd);
    const working: boolean[] = [];
    backend.dispatch.mockImplementationOnce(async () => {
      await clock.advance(2000);
      working.push(isWorking(entry(job)));
      throw REFUSED;
    });
    await expect(grant()).rejects.toBe(REFUSED);
    expect([working, onEnd.mock.calls]).toEqual([[true], []]);
    await grant();
    await clock.advance(0);
    expect(onEnd.mock.calls).toEqual([[expect.objectContaining({ tracked: false, sending: undefined })]]);
    expect(isWorking(entry(job))).toBe(false);
  });

  test('ends as unknown if the broker never confirms it', async () => {
    const { job, clock, backend, entry, grant } = await setUpUntracked();
    backend.dispatch.mockRejectedValue(NO_REPLY);
    await expect(grant()).rejects.toBeInstanceOf(PublishUnconfirmed);
    await clock.advance(55_000);
    expect(isWorking(entry(job))).toBe(true);
    await clock.advance(15_000);
    expect([isWorking(entry(job)), entry(job).error?.code]).toEqual([false, 'outcome_unknown']);
  });
});
