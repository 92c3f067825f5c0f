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
const ON_PREFORK = at({ at: 'running', worker: 'w', enforcesTimeLimit: true });
const WAITING = at({ at: 'waiting', worker: 'w' });
const NOWHERE = blind();
const WORKER_GONE: Observation = { search: { holder: 'gone' } };
const WORKER_UP: Observation = { search: { holder: 'answers' } };
const UNCLEAR = stored({ status: 'PENDING', revoked: 'unclear', message: 'revoked' });
const DONE = stored({ status: 'COMPLETED', result: 1 });
const CANCEL = 'cancel';

type JobEvent = Observation | typeof CANCEL;
const apply = (job: Job, event: JobEvent, now: number) =>
  event === CANCEL ? requestCancel(job, false, now) : applyTaskObservation(job, event, now);

function jobAfter(events: JobEvent[], options: Partial<AsyncToolDef> = {}): Job {
  const call = { token, tool: { name: 't', task: 't', ...options }, args: [], kwargs: {} };
  return events.reduce((job: Job, event) => apply(job, event, T0), newJob(call, {}, { owner: 'o' }, DAY, T0));
}

/** Searches whenever the job is due, for at most `days`. Gives the job and the seconds that it took to end. */
function searchUntilEnd(start: Job, observation: Observation, days = 3): [Job, number] {
  let [job, now] = [start, T0];
  while (now < T0 + days * DAY * 1000) {
    // A search that changes nothing leaves the job due.
    const dueAt = nextLocateAt(job);
    now = dueAt > now ? dueAt : now + 10 * MINUTE * 1000;
    job = applyTaskObservation(job, observation, now);
    if (isFinal(job.status)) return [job, Math.round((now - T0) / 1000)];
  }
  return [job, Infinity];
}

const message = (job: Job) => reply(job, { tracebacks: false }).message ?? '';

test('a failure that will be redelivered corrects an unknown outcome, and warns against a new start', () => {
  const [lost] = searchUntilEnd({ ...jobAfter([]), redeliveredAfter: ['timeout'] }, NOWHERE);
  const error = { code: 'task_failed', type: 'TimeLimitExceeded', message: '2' } as const;
  const job = applyTaskObservation(lost, stored({ status: 'FAILED', error }), lost.updatedAt + 1);
  expect([job.late?.error, message(job)]).toEqual([
    error,
    expect.stringMatching(/^Do not start this job again yet/),
  ]);
});

describe('outcome_unknown comes', () => {
  const retry = stored({ status: 'RETRYING', retryMs: 2 * DAY * 1000 });
  test.each<[string, Partial<AsyncToolDef>, JobEvent[], Observation, number]>([
    ['for a job that no search finds', {}, [], NOWHERE, HOUR],
    ['when lost_after says', { lostAfter: 90 }, [], NOWHERE, 90],
    ['later where a queue cannot be searched', {}, [], blind({ in: 'queue', ...QUEUE }), DAY],
    ['later with no control channel', {}, [], blind({ in: 'no control' }), DAY],
    ['later when a worker is silent', {}, [RUNNING], blind({ in: 'silent worker' }), DAY],
    ['later under a rate limit', {}, [], blind({ in: 'rate limit' }), DAY],
    [
      'when lost_after says, though no worker can be asked',
      { lostAfter: 90 },
      [],
      blind({ in: 'no control' }),
      90,
    ],
    ['no later for the death of the only worker', {}, [RUNNING], blind({ in: 'no control' }), HOUR],
    ['after a countdown', { countdown: 2 * HOUR }, [], NOWHERE, 3 * HOUR],
    ['after the delay of a retry', { lostAfter: HOUR }, [retry], NOWHERE, 2 * DAY + HOUR],
    ['later for a retry', {}, [stored({ status: 'RETRYING' })], NOWHERE, DAY],
    ['no later for an attempt that died', {}, [stored({ status: 'RETRYING' }), RUNNING], WORKER_GONE, HOUR],
    ['at the time limit of a job whose worker is gone', { timeLimit: MINUTE }, [ON_PREFORK], WORKER_GONE, 65],
    [
      'also after it reported progress',
      { timeLimit: MINUTE },
      [ON_PREFORK, stored({ status: 'RUNNING', progress: 0.5 })],
      WORKER_GONE,
      65,
    ],
    ['not at a limit that its pool does not enforce', { timeLimit: MINUTE }, [RUNNING], WORKER_GONE, HOUR],
    ['not before that limit', { timeLimit: 5 * HOUR }, [RUNNING], WORKER_GONE, 5 * HOUR + 5],
    ['unless lost_after is sooner', { timeLimit: HOUR, lostAfter: 90 }, [ON_PREFORK], WORKER_GONE, 90],
    [
      'not at the limit of a task that may have replaced itself',
      { timeLimit: MINUTE },
      [ON_PREFORK],
      WORKER_UP,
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
      'not at the limit with no control channel, where the pool is unknown',
      { timeLimit: MINUTE },
      [stored({ status: 'RUNNING' })],
      blind({ in: 'no control' }),
      DAY,
    ],
    [
      'not within the limit of a silent worker',
      { timeLimit: HOUR, lostAfter: 90 },
      [],
      blind({ in: 'silent worker' }),
      HOUR + 5,
    ],
    ['for a cancelled job too', {}, [RUNNING, CANCEL], { ...WORKER_GONE, ...UNCLEAR }, HOUR],
    ['never for a queued job', { lostAfter: HOUR }, [], at({ at: 'queue', ...QUEUE }), Infinity],
    ['never for a running job', { timeLimit: HOUR }, [], RUNNING, Infinity],
    ['never for a job that will be delivered again', {}, [], at({ at: 'unacknowledged' }), Infinity],
    ['never for a job whose replacement is queued', {}, [], at({ at: 'replaced' }), Infinity],
    ['never for an untracked job', { ignoreResult: true }, [], NOWHERE, Infinity],
  ])('%s', (_, options, events, observation, seconds) => {
    const [job, took] = searchUntilEnd(jobAfter(events, options), observation);
    expect(took).toBeGreaterThanOrEqual(seconds);
    expect(took).toBeLessThanOrEqual(seconds + 1);
    expect(job.error?.code).toBe(took === Infinity ? undefined : 'outcome_unknown');
    expect(reply(job, { tracebacks: false }).cancellation).toBeUndefined();
  });

  test('only after two searches of all of a long queue', () => {
    let job = jobAfter([], { lostAfter: 10 });
    for (let n = 0; n < 50; n++)
      job = applyTaskObservation(job, blind({ in: 'backlog', ...QUEUE }), nextLocateAt(job));
    expect([job.status, job.trail?.spent]).toEqual(['PENDING', 1]);
    job = applyTaskObservation(job, NOWHERE, nextLocateAt(job));
    expect(job.status).toBe('PENDING');
    expect(applyTaskObservation(job, NOWHERE, nextLocateAt(job)).error?.code).toBe('outcome_unknown');
  });

  test('without counting an outage of the bridge', () => {
    const missed = applyTaskObservation(jobAfter([RUNNING]), NOWHERE, T0 + 30_000);
    const back = applyTaskObservation(missed, NOWHERE, T0 + 5 * DAY * 1000);
    expect([back.status, back.trail!.deadline! - back.trail!.lookedAt!]).toEqual([
      'RUNNING',
      (HOUR - MINUTE) * 1000,
    ]);
  });

  test('after searches that back off', () => {
    let [job, searches] = [jobAfter([]), 0];
    for (; !isFinal(job.status); searches++) job = applyTaskObservation(job, NOWHERE, nextLocateAt(job));
    expect(searches).toBeLessThan(20);
  });
});

test('the message of a missing job has a warning, where it was last seen, the blind spots and the deadline', () => {
  const once = applyTaskObservation(jobAfter([RUNNING]), WORKER_GONE, T0 + 1000);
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

test.each<[string, Partial<AsyncToolDef>, JobEvent[], string]>([
  ['after our cancel', {}, [CANCEL, UNCLEAR], 'CANCELLED'],
  ['from before our cancel', {}, [UNCLEAR, CANCEL, { ...UNCLEAR, ...NOWHERE }], 'PENDING'],
  ['of a job that is merely absent', {}, [{ ...UNCLEAR, ...NOWHERE }], 'PENDING'],
  ['of a job that has left a live worker', {}, [WAITING, { ...UNCLEAR, ...WORKER_UP }], 'CANCELLED'],
  ['of a job that a worker still holds', {}, [CANCEL, { ...UNCLEAR, ...WAITING }], 'PENDING'],
  ['of a job on a draining worker', {}, [RUNNING, CANCEL, { ...UNCLEAR, ...WORKER_GONE }], 'RUNNING'],
  ['that may have replaced a result', {}, [RUNNING, CANCEL, { ...UNCLEAR, ...WORKER_UP }], 'RUNNING'],
  ['of a retry', { terminate: false }, [RUNNING, CANCEL, { ...UNCLEAR, ...WORKER_UP }], 'CANCELLED'],
  ['that a worker only received', {}, [CANCEL, stored({ status: 'PENDING', revoked: 'heard' })], 'PENDING'],
])('an unclear revoke %s', (_, options, events, status) => {
  expect(jobAfter(events, options).status).toBe(status);
});

describe('a late outcome', () => {
  const [failed, stopped] = [
    stored({ status: 'FAILED', error: { code: 'task_failed', message: 'no' } }),
    stored({ status: 'CANCELLED' }),
  ];
  const [unknown] = searchUntilEnd(jobAfter([]), NOWHERE);
  test.each<[string, Job, Observation[], string | undefined]>([
    ['after a stop', jobAfter([stopped]), [DONE], 'COMPLETED'],
    ['after a failure', jobAfter([failed]), [failed, DONE], 'COMPLETED'],
    ['after outcome_unknown', unknown, [failed], 'FAILED'],
    ['that is a stop', unknown, [stopped], 'CANCELLED'],
    ['gives way to a success', unknown, [failed, stopped, DONE, failed], 'COMPLETED'],
    ['that is another result', jobAfter([DONE]), [stored({ status: 'COMPLETED', result: 2 })], 'COMPLETED'],
    ['is not the same result', jobAfter([DONE]), [DONE], undefined],
    ['is not a revoke over an outcome', jobAfter([failed]), [stopped], undefined],
    ['is not progress', jobAfter([stopped]), [stored({ status: 'RUNNING' }), RUNNING], undefined],
  ])('%s', (_, ended, events, status) => {
    const job = events.reduce((it, event) => applyTaskObservation(it, event, T0), ended);
    expect([job.status, job.error, job.late?.status]).toEqual([ended.status, ended.error, status]);
    if (status) expect(message(job)).toMatch(/^[^.]*(after all|has since)/);
  });
});

describe('for any observations', () => {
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
  const event = fc.oneof(
    { weight: 1, arbitrary: fc.constant<JobEvent>(CANCEL) },
    { weight: 2, arbitrary: fc.record({ stored: states, search: maybe(search) }) },
    { weight: 12, arbitrary: fc.record({ search }) },
  );
  const seconds = maybe(fc.integer({ min: 1, max: 20 }));
  const histories = fc.tuple(
    fc.record({ lostAfter: seconds, timeLimit: seconds, countdown: seconds }),
    fc.array(fc.tuple(event, fc.integer({ min: 0, max: 4000 })), { maxLength: 40, size: 'max' }),
  );

  function forAllHistories(check: (before: Job, event: JobEvent, job: Job, now: number) => void) {
    let unknown = 0;
    const property = fc.property(histories, ([options, events]) => {
      let [job, now] = [jobAfter([], options), T0];
      for (const [next, ms] of events) {
        const before = job;
        job = apply(job, next, (now += ms));
        check(before, next, job, now);
      }
      if (job.error?.code === 'outcome_unknown') unknown++;
    });
    fc.assert(property, { seed: 11, numRuns: 400 });
    expect(unknown).toBeGreaterThan(10);
  }

  test('a final status and its error never change', () =>
    forAllHistories((before, _, job) => {
      if (isFinal(before.status)) expect([job.status, job.error]).toEqual([before.status, before.error]);
    }));

  test('no job is called lost, and a missing job is not to be started again', () =>
    forAllHistories((_, __, job) => {
      expect(message(job)).not.toMatch(/lost|undefined/i);
      if (message(job).includes('Status unknown'))
        expect(message(job)).toMatch(/not start this job again yet.*marked failed/);
    }));

  test('absence ends a job only as unknown, at a second miss, and after its time', () =>
    forAllHistories((before, event, job, now) => {
      if (isFinal(before.status) || !isFinal(job.status) || event === CANCEL) return;
      if (job.error?.code !== 'outcome_unknown') return expect(event.stored).toBeDefined();
      expect([event.search?.place, before.trail?.spent]).toEqual([undefined, expect.any(Number)]);
      const least = Math.min(job.lostAfterMs ?? HOUR * 1000, job.timeLimitMs ?? Infinity);
      expect(now - Math.max(before.trail!.signAt, job.startsAt ?? 0)).toBeGreaterThanOrEqual(least);
    }));

  test('the ledger can read the entry back', () =>
    forAllHistories((_, __, job) =>
      expect(decodeEntry(encodeEntry(job))).toMatchObject({ status: job.status }),
    ));

  test('a job that is never seen again ends', () => {
    const property = fc.property(histories, spots, ([options, events], last) => {
      const job = jobAfter(
        events.map(([it]) => it),
        options,
      );
      const unsearchable = last.filter((spot) => spot.in !== 'backlog' && spot.in !== 'unacknowledged');
      fc.pre(!isFinal(job.status));
      expect(searchUntilEnd(job, blind(...unsearchable))[1]).toBeLessThan(DAY + MINUTE);
    });
    fc.assert(property, { seed: 11, numRuns: 25 });
  });
});

test("a REVOKED record that the bridge's own terminate caused does not end the job", () => {
  const retrying = stored({ status: 'RETRYING' });
  for (const before of [[], [retrying]])
    expect(
      isFinal(jobAfter([...before, CANCEL, RUNNING, at({ at: 'unacknowledged' }), UNCLEAR]).status),
    ).toBe(false);
});

test('after outcome_unknown, new progress shows the job as running, and its old state does not', () => {
  const [old, fresh] = [0.25, 0.5].map((progress) => stored({ status: 'RUNNING', progress })) as [
    Observation,
    Observation,
  ];
  const [gone] = searchUntilEnd(jobAfter([old]), NOWHERE);
  expect(applyTaskObservation(gone, old, T0 + DAY * 500)).toBe(gone);
  const alive = applyTaskObservation(gone, fresh, T0 + DAY * 500);
  expect([alive.status, alive.progress]).toEqual(['FAILED', 0.5]);
  expect(message(alive)).toMatch(
    /^Do not start this job again yet: at 2030\S+ it reported that it is running after all/,
  );
  expect(applyTaskObservation(alive, fresh, T0 + DAY * 600)).toBe(alive);
  expect(applyTaskObservation(alive, DONE, T0 + DAY * 600).late).toMatchObject({ status: 'COMPLETED' });
});

test('a state that reports nothing new changes nothing, and PENDING undoes no progress', () => {
  const progress = stored({ status: 'RUNNING', progress: 0.5 });
  const job = jobAfter([progress]);
  for (const same of [progress, stored({ status: 'PENDING' })]) expect(apply(job, same, T0 + 1000)).toBe(job);
});

test('a job that reports progress during a search is not missing', () => {
  expect(jobAfter([{ ...stored({ status: 'RUNNING' }), ...NOWHERE }]).trail?.spent).toBeUndefined();
});

test('an untracked job stays PENDING when it is found running, since nothing would end RUNNING', () => {
  expect(jobAfter([RUNNING], { ignoreResult: true }).status).toBe('PENDING');
});

test('a provisional outcome becomes final at the first search after 1.5 s, however often it is read', () => {
  const provisional = stored({ status: 'COMPLETED', early: true });
  const job = apply(jobAfter([provisional]), provisional, T0 + 1000);
  const statusAfter = (observation: Observation, ms: number) => apply(job, observation, T0 + ms).status;
  expect([statusAfter(NOWHERE, 1499), statusAfter(provisional, 1500), statusAfter(NOWHERE, 1500)]).toEqual([
    'PENDING',
    'PENDING',
    'COMPLETED',
  ]);
});

test("a worker's clock cannot date the end before the job's last change or after now", () => {
  const endedAt = (time: number) =>
    apply(jobAfter([]), stored({ status: 'COMPLETED', endedAt: time }), T0 + 10).endedAt;
  expect([T0 - 1, T0 + 5, T0 + 11].map(endedAt)).toEqual([T0, T0 + 5, T0 + 10]);
});
