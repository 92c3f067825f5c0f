import assert from 'node:assert/strict';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { canonicalJson } from '../../../../src/common/json.js';
import type { Observation, LocateResult, TaskState } from '../../../../src/jobs/observation.js';
import { newJob } from '../../../../src/jobs/state/create.js';
import { requestCancel } from '../../../../src/jobs/state/cancel.js';
import type { Job } from '../../../../src/jobs/job.js';
import { decodeEntry, encodeEntry } from '../../../../src/jobs/ledger/entry.js';
import { isFinal } from '../../../../src/jobs/status.js';
import { stepId, stepsOf, type WorkflowShape } from '../../../../src/jobs/workflow.js';
import { applyObservations, type Observations } from '../../../../src/jobs/state/observe.js';

const NOW = 1_800_000_000_000;
const TOKEN = '00000000-0000-8000-8000-000000000000';
const TASK_ID = '11111111-1111-4111-8111-111111111111';
const RUNS = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: Number(process.env.FUZZ_RUNS ?? 120) };

const part = fc.constantFrom<WorkflowShape>(
  { task: 'a' },
  { task: 'b' },
  {},
  { task: 'relay', hidden: true },
);
const { shape } = fc.letrec<{ shape: WorkflowShape }>((tie) => {
  const parts = fc.array(tie('shape'), { minLength: 1, maxLength: 3 });
  const fan = fc.integer({ min: 1, max: 3 }).map((count) => [{ task: 'each', count }]);
  return {
    shape: fc.oneof(
      { maxDepth: 2 },
      part,
      fc.record({ chain: parts }, { noNullPrototype: true }),
      fc.record({ group: fc.oneof(parts, fan) }, { noNullPrototype: true }),
    ),
  };
});

type State = Omit<TaskState, 'token'>;
const error = { code: 'task_failed', message: 'no' } as const;
const state = fc.oneof(
  fc.nat(9).map((result): State => ({ status: 'COMPLETED', result })),
  fc
    .nat(100)
    .map((percent): State => ({ status: 'RUNNING', progress: percent / 100, metadata: { percent } })),
  fc.constantFrom<(State | undefined)[]>(
    undefined,
    { status: 'PENDING' },
    { status: 'PENDING', revoked: 'unclear' },
    { status: 'RUNNING' },
    { status: 'RETRYING', retryMs: 1000, message: 'Again.' },
    { status: 'COMPLETED', resultless: true, early: true },
    { status: 'FAILED', error },
    { status: 'FAILED', error, early: true },
    { status: 'CANCELLED', message: 'Revoked.' },
  ),
);
const search = fc.constantFrom<(LocateResult | undefined)[]>(
  undefined,
  {},
  { holder: 'gone' },
  { blind: [{ in: 'silent worker' }] },
  { place: { at: 'running', worker: 'w' } },
  { place: { at: 'queue', queue: 'q', length: 1 } },
);
const round = fc.record({
  // With none, the search misses every step.
  seen: fc.option(fc.array(fc.tuple(fc.nat(30), state, search), { maxLength: 4 }), { freq: 3 }),
  afterMs: fc.constantFrom(1, 1000, 60_000),
  cancel: fc.nat(11).map((chance) => chance === 5),
});

const newWorkflow = (it: WorkflowShape): Job => {
  const call = { token: TOKEN, tool: { name: 'w', task: 'w', lostAfter: 2 }, args: [], kwargs: {} };
  return newJob(call, { flow: { shape: it } }, { owner: 'o' }, 60, NOW);
};
const roundTrip = (job: Job): Job => decodeEntry(encodeEntry(job))!;
const jsonOf = (job: Job): string => canonicalJson(JSON.parse(encodeEntry(job)));
const outcomeOf = ({ status, result, error: why }: Job): string => JSON.stringify([status, result, why]);
const observation = (index: number, seen?: State, found?: LocateResult): [string, Observation] => {
  const token = stepId(TOKEN, index);
  return [token, { stored: seen && { token, ...seen }, search: found }];
};

test('for any observations, a final status stays, progress is from 0 to 1, and the entry survives encoding', () => {
  const ends = new Set<string>();
  fc.assert(
    fc.property(shape, fc.array(round, { maxLength: 16, size: 'max' }), (it, rounds) => {
      let [job, now] = [newWorkflow(it), NOW];
      const { length } = stepsOf(job.flow!);
      for (const { seen, afterMs, cancel } of rounds) {
        now += afterMs;
        const before = cancel ? requestCancel(job, false, now) : job;
        const observations: Observations = seen
          ? seen.map(([index, ...evidence]) => observation(index % length, ...evidence))
          : Array.from({ length }, (_, index) => observation(index, undefined, {}));
        const text = encodeEntry(before);
        job = applyObservations(before, observations, now);

        assert.equal(encodeEntry(before), text);
        assert.equal(jsonOf(roundTrip(job)), jsonOf(job));
        assert.equal(jsonOf(applyObservations(roundTrip(before), observations, now)), jsonOf(job));
        assert.ok((job.progress ?? 0) >= 0 && (job.progress ?? 0) <= 1, `progress is ${job.progress}`);
        if (!isFinal(before.status)) continue;
        assert.equal(outcomeOf(job), outcomeOf(before));
        ends.add(job.error?.code ?? job.status);
      }
    }),
    RUNS,
  );
  expect([...ends].sort()).toEqual(['CANCELLED', 'COMPLETED', 'outcome_unknown', 'task_failed']);
});

test('in whatever order the successes are seen, the job ends as if all were seen at once', () => {
  const orders = shape.chain((it) => {
    const indices = stepsOf({ shape: it }).map(({ index }) => index);
    return fc.tuple(fc.constant(it), fc.shuffledSubarray(indices, { minLength: indices.length }));
  });
  fc.assert(
    fc.property(orders, ([it, order]) => {
      const observations = order.map((index) => observation(index, { status: 'COMPLETED', result: index }));
      const { status, result } = observations.reduce(
        (job, one) => applyObservations(roundTrip(job), [one], NOW),
        newWorkflow(it),
      );
      expect(result).toBeDefined();
      expect([status, result]).toEqual([
        'COMPLETED',
        applyObservations(newWorkflow(it), observations, NOW).result,
      ]);
    }),
    RUNS,
  );
});

test('of two states of one step in a batch, an outcome outranks a later progress report', () => {
  const batch = [observation(0, { status: 'COMPLETED', result: 1 }), observation(0, { status: 'RUNNING' })];
  expect(applyObservations(newWorkflow({ task: 'a' }), batch, NOW).status).toBe('COMPLETED');
});

test.each([
  ['are followed', [], 'RUNNING'],
  ['are not followed if the caller chose one of their ids', [TASK_ID], 'COMPLETED'],
])('the tasks that a task returns %s', (_, args, status) => {
  const call = { token: 'job', tool: { name: 't', task: 't', follow: true }, args, kwargs: {} };
  const handle = { started: { shape: {}, ids: [TASK_ID] } };
  const stored = { token: 'job', status: 'COMPLETED', handle } as const;
  expect(
    applyObservations(newJob(call, {}, { owner: 'o' }, 60, NOW), [['job', { stored }]], NOW).status,
  ).toBe(status);
});
