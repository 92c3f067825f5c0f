import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import type { BlindSpot, Observation, TaskLocation, TaskState } from '../../../../src/jobs/observation.js';
import { applyTaskObservation } from '../../../../src/jobs/state/task.js';
import { nextLocateAt } from '../../../../src/jobs/state/liveness.js';
import { newJob } from '../../../../src/jobs/state/create.js';
import { requestCancel } from '../../../../src/jobs/state/cancel.js';
import type { Job } from '../../../../src/jobs/job.js';
import { decodeEntry, encodeEntry } from '../../../../src/jobs/ledger/entry.js';
import { isFinal } from '../../../../src/jobs/status.js';
import type { AsyncToolDef } from '../../../../src/jobs/tool.js';
import { jobReply as reply } from '../../../../src/tools/replies/render.js';

const T0 = Date.UTC(2030, 0, 1);
const [MINUTE, HOUR, DAY] = [60, 3600, 86_400];
const token = 'token';

const stored = (state: Omit<TaskState, 'token'>): Observation => ({ stored: { token, ...state } });
const at = (place: TaskLocation): Observation => ({ search: { place } });
const blind = (...spots: BlindSpot[]): Observation => ({ search: { blind: spots } });
const QUEUE = { queue: 'q', length: 3 };
const RUNNING = at({ at: 'running', worker: 'w' });
const WAITING = at({ at: 'waiting', worker: 'w' });
const NOWHERE = blind();
const WORKER_GONE: Observation = { search: { holder: 'gone' } };
const WORKER_FREE: Observation = { search: { holder: 'answers' } };
const UNCLEAR = stored({ status: 'PENDING', revoked: 'unclear', message: 'told' });
const DONE = stored({ status: 'COMPLETED', result: 1 });
const CANCEL = 'cancel';

type Step = Observation | typeof CANCEL;
const apply = (job: Job, step: Step, now: number) =>
  step === CANCEL ? requestCancel(job, false, now) : applyTaskObservation(job, step, now);

function after(steps: Step[], options: Partial<AsyncToolDef> = {}): Job {
  const call = { token, tool: { name: 't', task: 't', ...options }, args: [], kwargs: {} };
  return steps.reduce((job: Job, step) => apply(job, step, T0), newJob(call, {}, { owner: 'o' }, DAY, T0));
}

/** Looks whenever the job is due, for at most `days`. Gives the job and the seconds that it took to end. */
function watch(start: Job, evidence: Observation, days = 3): [Job, number] {
  let job = start;
  for (let now = nextLocateAt(job); now < T0 + days * DAY * 1000; now = nextLocateAt(job)) {
    job = applyTaskObservation(job, evidence, now);
    if (isFinal(job.status)) return [job, Math.round((now - T0) / 1000)];
  }
  return [start, Infinity];
}

const message = (job: Job) => reply(job, { tracebacks: false }).message ?? '';

describe('the bridge gives up', () => {
  const retry = stored({ status: 'RETRYING', retryMs: 2 * DAY * 1000 });
  test.each<[string, Partial<AsyncToolDef>, Step[], Observation, number]>([
    ['on a job that is nowhere', {}, [], NOWHERE, HOUR],
    ['when lost_after says', { lostAfter: 90 }, [], NOWHERE, 90],
    ['later where a queue cannot be searched', {}, [], blind({ in: 'queue', ...QUEUE }), DAY],
    ['later with no control channel', {}, [], blind({ in: 'no control' }), DAY],
    ['later when a worker is silent', {}, [RUNNING], blind({ in: 'silent worker' }), DAY],
    ['later under a rate limit', {}, [], blind({ in: 'rate limit' }), DAY],
    ['when lost_after says, though it cannot look', { lostAfter: 90 }, [], blind({ in: 'no control' }), 90],
    ['no later for the death of the only worker', {}, [RUNNING], blind({ in: 'no control' }), HOUR],
    ['after a countdown', { countdown: 2 * HOUR }, [], NOWHERE, 3 * HOUR],
    ['after the delay of a retry', { lostAfter: HOUR }, [retry], NOWHERE, 2 * DAY + HOUR],
    ['later on a retry', {}, [stored({ status: 'RETRYING' })], NOWHERE, DAY],
    ['no later on an attempt that died', {}, [stored({ status: 'RETRYING' }), RUNNING], WORKER_GONE, HOUR],
    ['at the time limit of a job whose worker is gone', { timeLimit: MINUTE }, [RUNNING], WORKER_GONE, 65],
    ['not before that limit', { timeLimit: 5 * HOUR }, [RUNNING], WORKER_GONE, 5 * HOUR + 5],
    ['unless lost_after is sooner', { timeLimit: HOUR, lostAfter: 90 }, [RUNNING], WORKER_GONE, 90],
    [
      'not at the limit of a task that may have replaced itself',
      { timeLimit: MINUTE },
      [RUNNING],
      WORKER_FREE,
      HOUR,
    ],
    [
      'not at the limit of a job that was never seen to run',
      { timeLimit: MINUTE },
      [WAITING],
      WORKER_GONE,
      HOUR,
    ],
    [
      'at the limit with no control channel',
      { timeLimit: MINUTE },
      [stored({ status: 'RUNNING' })],
      blind({ in: 'no control' }),
      65,
    ],
    [
      'not within the limit of a silent worker',
      { timeLimit: HOUR, lostAfter: 90 },
      [],
      blind({ in: 'silent worker' }),
      HOUR + 5,
    ],
    ['on a cancelled job too', {}, [RUNNING, CANCEL], { ...WORKER_GONE, ...UNCLEAR }, HOUR],
    ['never on a queued job', { lostAfter: HOUR }, [], at({ at: 'queue', ...QUEUE }), Infinity],
    ['never on a running job', { timeLimit: HOUR }, [], RUNNING, Infinity],
    ['never on one that will be delivered again', {}, [], at({ at: 'unacknowledged' }), Infinity],
    ['never on one whose replacement is queued', {}, [], at({ at: 'replaced' }), Infinity],
    ['never on an untracked job', { ignoreResult: true }, [], NOWHERE, Infinity],
  ])('%s', (_, options, steps, evidence, seconds) => {
    const start = after(steps, options);
    const [job, took] =
      start.tracked === false
        ? [applyTaskObservation(start, evidence, T0 + 9e9), Infinity]
        : watch(start, evidence);
    expect(took).toBeGreaterThanOrEqual(seconds);
    expect(took).toBeLessThanOrEqual(seconds + 1);
    expect(job.error?.code).toBe(took === Infinity ? undefined : 'outcome_unknown');
    expect(reply(job, { tracebacks: false }).cancellation).toBeUndefined();
  });

  test('only after two searches of all of a long queue', () => {
    let job = after([], { lostAfter: 10 });
    for (let n = 0; n < 50; n++)
      job = applyTaskObservation(job, blind({ in: 'backlog', ...QUEUE }), nextLocateAt(job));
    expect([job.status, job.trail?.spent]).toEqual(['PENDING', 1]);
    job = applyTaskObservation(job, NOWHERE, nextLocateAt(job));
    expect(job.status).toBe('PENDING');
    expect(applyTaskObservation(job, NOWHERE, nextLocateAt(job)).error?.code).toBe('outcome_unknown');
  });

  test('without counting an outage of its own', () => {
    const missed = applyTaskObservation(after([RUNNING]), NOWHERE, T0 + 30_000);
    const back = applyTaskObservation(missed, NOWHERE, T0 + 5 * DAY * 1000);
    expect([back.status, back.trail!.deadline! - back.trail!.lookedAt!]).toEqual([
      'RUNNING',
      (HOUR - MINUTE) * 1000,
    ]);
  });

  test('after looking ever less often', () => {
    let [job, looks] = [after([]), 0];
    for (; !isFinal(job.status); looks++) job = applyTaskObservation(job, NOWHERE, nextLocateAt(job));
    expect(looks).toBeLessThan(20);
  });
});

test('a job out of sight is told with its last sign, what is unseen, what not to do, and the deadline', () => {
  const once = applyTaskObservation(after([RUNNING]), WORKER_GONE, T0 + 1000);
  expect(message(once)).toBe('');
  expect(
    message(
      applyTaskObservation(
        once,
        { search: { holder: 'gone', blind: [{ in: 'queue', ...QUEUE }] } },
        T0 + 2000,
      ),
    ),
  ).toMatch(
    /Do not start this job again yet.*running on w at 2030-01-01T00:00:00.000Z. That worker has since stopped.*"q".*cannot be searched.*2030-01-01T23:59/,
  );
});

test.each<[string, Partial<AsyncToolDef>, Step[], string]>([
  ['after our cancel', {}, [CANCEL, UNCLEAR], 'CANCELLED'],
  ['from before our cancel', {}, [UNCLEAR, CANCEL, { ...UNCLEAR, ...NOWHERE }], 'PENDING'],
  ['of a job that is merely absent', {}, [{ ...UNCLEAR, ...NOWHERE }], 'PENDING'],
  ['of a job that its worker has let go', {}, [WAITING, { ...UNCLEAR, ...WORKER_FREE }], 'CANCELLED'],
  ['of a job that a worker still holds', {}, [CANCEL, { ...UNCLEAR, ...WAITING }], 'PENDING'],
  ['of a job on a draining worker', {}, [RUNNING, CANCEL, { ...UNCLEAR, ...WORKER_GONE }], 'RUNNING'],
  ['that may have replaced a result', {}, [RUNNING, CANCEL, { ...UNCLEAR, ...WORKER_FREE }], 'RUNNING'],
  ['of a retry', { terminate: false }, [RUNNING, CANCEL, { ...UNCLEAR, ...WORKER_FREE }], 'CANCELLED'],
  ['that is known to be hearsay', {}, [CANCEL, stored({ status: 'PENDING', revoked: 'heard' })], 'PENDING'],
])('an unclear revoke %s', (_, options, steps, status) => {
  expect(after(steps, options).status).toBe(status);
});

describe('a late outcome', () => {
  const [failed, stopped] = [
    stored({ status: 'FAILED', error: { code: 'task_failed', message: 'no' } }),
    stored({ status: 'CANCELLED' }),
  ];
  const [unknown] = watch(after([]), NOWHERE);
  test.each<[string, Job, Observation[], string | undefined]>([
    ['after a stop', after([stopped]), [DONE], 'COMPLETED'],
    ['after a failure', after([failed]), [failed, DONE], 'COMPLETED'],
    ['after the bridge gave up', unknown, [failed], 'FAILED'],
    ['that is a stop', unknown, [stopped], 'CANCELLED'],
    ['gives way to a success', unknown, [failed, stopped, DONE, failed], 'COMPLETED'],
    ['that is another result', after([DONE]), [stored({ status: 'COMPLETED', result: 2 })], 'COMPLETED'],
    ['is not the same result', after([DONE]), [DONE], undefined],
    ['is not a revoke over an outcome', after([failed]), [stopped], undefined],
    ['is not progress', after([stopped]), [stored({ status: 'RUNNING' }), RUNNING], undefined],
  ])('%s', (_, told, steps, status) => {
    const job = steps.reduce((it, step) => applyTaskObservation(it, step, T0), told);
    expect([job.status, job.error, job.late?.status]).toEqual([told.status, told.error, status]);
    if (status) expect(message(job)).toMatch(/^[^.]*(after all|has since)/);
  });
});

describe('whatever the evidence', () => {
  const spots = fc.subarray<BlindSpot>([
    { in: 'queue', ...QUEUE, consumers: 'nobody' },
    { in: 'backlog', ...QUEUE, consumers: 'unheard' },
    { in: 'unacknowledged' },
    { in: 'unknown queue' },
    { in: 'silent worker' },
    { in: 'no control' },
    { in: 'rate limit' },
  ]);
  const places = fc.constantFrom<TaskLocation>(
    { at: 'running', worker: 'w' },
    { at: 'waiting', worker: 'w' },
    { at: 'scheduled', worker: 'w' },
    { at: 'queue', ...QUEUE },
    { at: 'unacknowledged' },
    { at: 'replaced' },
  );
  const states = fc.constantFrom(
    ...[
      UNCLEAR,
      DONE,
      stored({ status: 'RUNNING', progress: 0.5 }),
      stored({ status: 'RETRYING', retryMs: 5000 }),
      stored({ status: 'CANCELLED' }),
      stored({ status: 'FAILED', error: { code: 'task_failed', message: 'no' } }),
    ].map((it) => it.stored),
  );
  const maybe = <T>(it: fc.Arbitrary<T>, freq = 2) => fc.option(it, { nil: undefined, freq });
  const search = fc.oneof(
    { weight: 1, arbitrary: fc.record({ place: places }) },
    {
      weight: 4,
      arbitrary: fc.record({
        blind: spots,
        holder: maybe(fc.constantFrom('answers' as const, 'gone' as const)),
      }),
    },
  );
  const step = fc.oneof(
    { weight: 1, arbitrary: fc.constant<Step>(CANCEL) },
    { weight: 2, arbitrary: fc.record({ stored: states, search: maybe(search) }) },
    { weight: 12, arbitrary: fc.record({ search }) },
  );
  const seconds = maybe(fc.integer({ min: 1, max: 20 }));
  const histories = fc.tuple(
    fc.record({ lostAfter: seconds, timeLimit: seconds, countdown: seconds }),
    fc.array(fc.tuple(step, fc.integer({ min: 0, max: 4000 })), { maxLength: 40, size: 'max' }),
  );

  function always(check: (before: Job, step: Step, job: Job, now: number) => void) {
    let givenUp = 0;
    const property = fc.property(histories, ([options, steps]) => {
      let [job, now] = [after([], options), T0];
      for (const [next, ms] of steps) {
        const before = job;
        job = apply(job, next, (now += ms));
        check(before, next, job, now);
      }
      if (job.error?.code === 'outcome_unknown') givenUp++;
    });
    fc.assert(property, { seed: 11, numRuns: 400 });
    expect(givenUp).toBeGreaterThan(10);
  }

  test('a final status and its error never change', () =>
    always((before, _, job) => {
      if (isFinal(before.status)) expect([job.status, job.error]).toEqual([before.status, before.error]);
    }));

  test('no job is called lost, and one out of sight is not to be started again', () =>
    always((_, __, job) => {
      expect(message(job)).not.toMatch(/lost|undefined/i);
      if (message(job).includes('Status unknown'))
        expect(message(job)).toMatch(/not start this job again yet.*marked failed/);
    }));

  test('absence ends a job only as unknown, at a second miss, and after its time', () =>
    always((before, step, job, now) => {
      if (isFinal(before.status) || !isFinal(job.status) || step === CANCEL) return;
      if (job.error?.code !== 'outcome_unknown') return expect(step.stored).toBeDefined();
      expect([step.search?.place, before.trail?.spent]).toEqual([undefined, expect.any(Number)]);
      const least = Math.min(job.lostAfterMs ?? HOUR * 1000, job.timeLimitMs ?? Infinity);
      expect(now - Math.max(before.trail!.signAt, job.startsAt ?? 0)).toBeGreaterThanOrEqual(least);
    }));

  test('the ledger can read the entry back', () =>
    always((_, __, job) => expect(decodeEntry(encodeEntry(job))).toMatchObject({ status: job.status })));

  test('a job that is never seen again ends', () => {
    const property = fc.property(histories, spots, ([options, steps], last) => {
      const job = after(
        steps.map(([it]) => it),
        options,
      );
      const lasting = last.filter((spot) => spot.in !== 'backlog' && spot.in !== 'unacknowledged');
      fc.pre(!isFinal(job.status));
      expect(watch(job, blind(...lasting))[1]).toBeLessThan(DAY + MINUTE);
    });
    fc.assert(property, { seed: 11, numRuns: 25 });
  });
});

test("the record of the bridge's own signal is not a worker's word, wherever the job is seen next", () => {
  const retrying = stored({ status: 'RETRYING' });
  for (const before of [[], [retrying]])
    expect(isFinal(after([...before, CANCEL, RUNNING, at({ at: 'unacknowledged' }), UNCLEAR]).status)).toBe(
      false,
    );
});

test('a job that was given up on and reports anew is told as running, but not for its old state', () => {
  const [old, fresh] = [0.25, 0.5].map((progress) => stored({ status: 'RUNNING', progress })) as [
    Observation,
    Observation,
  ];
  const [gone] = watch(after([old]), NOWHERE);
  expect(applyTaskObservation(gone, old, T0 + DAY * 500)).toBe(gone);
  const alive = applyTaskObservation(gone, fresh, T0 + DAY * 500);
  expect([alive.status, alive.progress]).toEqual(['FAILED', 0.5]);
  expect(message(alive)).toMatch(
    /^Do not start this job again yet: at 2030\S+ it reported that it is running after all/,
  );
  expect(applyTaskObservation(alive, fresh, T0 + DAY * 600)).toBe(alive);
  expect(applyTaskObservation(alive, DONE, T0 + DAY * 600).late).toMatchObject({ status: 'COMPLETED' });
});
