import { deflateSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { unwrap, wrap } from '../../../src/celery/brokers/envelope.js';
import { parseEvents, stateOfEvent } from '../../../src/celery/callbacks/event.js';
import { readCallback } from '../../../src/celery/callbacks/links.js';
import { parseReply } from '../../../src/celery/messages/control.js';
import { decodeRecord } from '../../../src/celery/results/record.js';
import { djangoLayout, sqlalchemyLayout } from '../../../src/celery/results/sql/layouts.js';
import { readHandle } from '../../../src/celery/workflow/handle.js';
import { parseJson, stringifyJson, type Json } from '../../../src/common/json.js';
import { parametersIn, schemaOf } from '../../../src/init/annotations.js';
import type { Job } from '../../../src/jobs/job.js';
import { decodeEntry, encodeEntry } from '../../../src/jobs/ledger/entry.js';
import type { TaskInfo } from '../../../src/jobs/status.js';
import { StepStatus, stepsOf } from '../../../src/jobs/workflow.js';
import { openTaskIds, applyObservations, type Observations } from '../../../src/jobs/state/observe.js';
import {
  damaged,
  encoded,
  expectRenderable,
  expectUsable,
  fuzz,
  job,
  NOW,
  value,
} from '../../support/fuzz.js';

const status = fc.constantFrom('SUCCESS', 'FAILURE', 'RETRY', 'REVOKED', 'STARTED', 'PROGRESS');
const meta = fc.record(
  {
    status: fc.oneof(status, status, value),
    result: value,
    traceback: value,
    children: value,
    date_done: value,
  },
  { requiredKeys: ['status'] },
);

test('any bytes in a result key give a state', () => {
  const mark = Buffer.from('\0celery-compressed\0application/x-gzip\0');
  const compressed = encoded(meta).map((bytes) => Buffer.concat([mark, deflateSync(bytes)]));
  const noise = fc.uint8Array().map((bytes) => Buffer.from(bytes));
  fuzz(damaged(fc.oneof(encoded(meta), encoded(meta), compressed, noise)), (bytes) =>
    expectUsable(decodeRecord('t', { bytes, size: bytes.length }, 2 ** 25)!),
  );
});

test('any row of a result table gives a state', () => {
  const column = fc.oneof(fc.constant(null), damaged(encoded(value)), damaged(encoded(value)).map(String));
  const content_type = fc.constantFrom(
    'application/json',
    'application/x-msgpack',
    'application/x-python-serialize',
    'x',
    null,
  );
  const row = fc.record({
    task_id: fc.constant('t'),
    status: fc.oneof(status, column),
    result: column,
    traceback: column,
    meta: column,
    content_type,
    content_encoding: fc.constantFrom('utf-8', 'binary'),
    date_done: fc.date(),
  });
  fuzz(row, (it) =>
    [sqlalchemyLayout({}), djangoLayout('postgresql', {})].forEach((layout) => expectUsable(layout.read(it))),
  );
});

test('a ledger entry with any value in any field is ignored, or can be shown', () => {
  const fields = [
    ...Object.keys(job),
    'error',
    'cancel',
    'message',
    'progress',
    'metadata',
    'result',
    'endedAt',
  ];
  fuzz(fc.dictionary(fc.constantFrom(...fields), value, { maxKeys: 2 }), (changes) => {
    const entry = decodeEntry(stringifyJson({ ...JSON.parse(encodeEntry(job)), ...changes }));
    if (entry) expectRenderable(entry);
  });
});

/** A job with a flow must take news of its steps, survive the ledger, and make a reply. */
function expectWeighable(it: Job, status: TaskInfo['status']) {
  const reports: Observations = openTaskIds(it).map((token) => [
    token,
    { stored: { token, status, result: 1 }, search: {} },
  ]);
  const stored = decodeEntry(encodeEntry(applyObservations(it, reports, NOW)));
  expect(stored).toBeDefined();
  expectRenderable(stored!);
}
const jobStatus = fc.constantFrom('PENDING', 'RUNNING', 'RETRYING', 'COMPLETED', 'FAILED', 'CANCELLED');

test('a ledger entry with any value in its flow is ignored, or can be weighed', () => {
  const { shape } = fc.letrec((tie) => {
    const parts = fc.array(tie('shape'), { maxLength: 3 });
    const part = fc.record(
      { task: value, count: fc.oneof(fc.nat(3), value), route: value, hidden: value },
      { requiredKeys: [] },
    );
    return {
      shape: fc.oneof(
        { maxDepth: 3 },
        fc.constant({}),
        part,
        fc.record({ chain: parts }),
        fc.record({ group: parts }),
      ),
    };
  });
  const fields = fc.dictionary(
    fc.constantFrom('progress', 'metadata', 'message', 'retryMs', 'error'),
    value,
    { maxKeys: 2 },
  );
  const byStep = fc.dictionary(fc.constantFrom('0', '1', 'x'), fc.oneof(fields, value), { maxKeys: 2 });
  const marks = fc.string({ unit: fc.constantFrom(...Object.values(StepStatus), '?') });
  const changes = fc.oneof(
    fc.dictionary(fc.constantFrom('shape', 'ids', 'marks', 'live', 'results', 'ending', 'memos'), value, {
      maxKeys: 1,
    }),
    fc.record(
      { live: byStep, results: byStep, ending: fields, ids: fc.array(value, { maxLength: 2 }) },
      { requiredKeys: [] },
    ),
  );
  fuzz(fc.tuple(shape, marks, changes, jobStatus), ([it, text, more, next]) => {
    const entry = decodeEntry(
      encodeEntry({ ...job, flow: { shape: it, marks: text, ...more } as Job['flow'] }),
    );
    if (entry) expectWeighable(entry, next);
  });
});

test("any return value is followed only with the task's own children, and then has an id for each step", () => {
  const id = fc.constantFrom(
    ...Array.from('abcdef', (digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`),
  );
  const { node } = fc.letrec((tie) => ({
    node: fc.oneof(
      { maxDepth: 3 },
      id.map((it) => [[it, null], null]),
      {
        weight: 8,
        arbitrary: fc.tuple(
          fc.tuple(id, fc.option(tie('node'))),
          fc.option(fc.array(tie('node'), { maxLength: 3 })),
        ),
      },
      value,
    ),
  }));
  const children = fc.oneof(fc.array(node, { maxLength: 2 }), value);
  fuzz(fc.tuple(fc.oneof(node, id), children, jobStatus), ([result, sent, next]) => {
    expect(readHandle(result as Json, [])?.started?.ids ?? []).toEqual([]);
    const handle = readHandle(result as Json, sent as Json);
    if (handle?.started) expect(new Set(handle.started.ids).size).toBe(stepsOf(handle.started).length);
    const stored = { token: 't', status: 'COMPLETED', result: result as Json, handle } as const;
    expectWeighable(applyObservations({ ...job, follows: true }, [['t', { stored }]], NOW), next);
  });
});

test('any callback gives a state, or is passed over', () => {
  const id = fc.constantFrom('t.succeeded.result', 't.succeeded.status', 't.failed.result', 't.failed', '');
  const body = fc.oneof(
    value,
    value.map((it) => [[it], {}, {}]),
    value.map((it) => ({ args: [it] })),
  );
  const compression = fc.oneof(fc.constant(undefined), fc.constant('application/x-gzip'), value);
  const bodies = fc.oneof(
    encoded(body),
    encoded(body).map((bytes) => deflateSync(bytes)),
  );
  fuzz(fc.tuple(damaged(bodies), id, compression), ([bytes, it, kind]) => {
    const state = readCallback({ bytes, size: bytes.length }, it, { compression: kind }, 2 ** 25);
    expect(state?.token).toBe(it.split('.').length === 3 ? 't' : undefined);
    if (state) expectUsable(state);
  });
});

test('any event gives a state, or is passed over', () => {
  const type = fc.constantFrom(
    'task-started',
    'task-retried',
    'task-failed',
    'task-revoked',
    'task-succeeded',
  );
  const repr = fc.tuple(
    fc.constantFrom('Retry', 'EncodeError', 'WorkerLostError', 'TimeLimitExceeded'),
    fc.string(),
  );
  const event = fc.record(
    {
      uuid: fc.oneof(fc.constant('t'), value),
      type: fc.oneof(type, type, value),
      exception: fc.oneof(
        repr.map(([name, inner]) => `${name}(${inner})`),
        value,
      ),
      traceback: value,
      hostname: value,
      terminated: value,
      expired: value,
    },
    { requiredKeys: ['uuid', 'type'] },
  );
  fuzz(damaged(encoded(fc.oneof(event, fc.array(event, { maxLength: 2 }), value))), (bytes) => {
    for (const state of parseEvents(bytes).flatMap((it) => stateOfEvent(it) ?? [])) expectUsable(state);
  });
});

test("any text in a queue, and any worker's answer, is read or passed over", () => {
  const message = encoded(value).map((body) =>
    Buffer.from(wrap({ body, headers: {}, contentType: '', contentEncoding: '' }, '', '')),
  );
  fuzz(damaged(fc.oneof(message, encoded(value))), (bytes) => {
    const answer = parseReply(unwrap(bytes.toString())?.body ?? bytes);
    expect(answer === undefined || typeof answer[0] === 'string').toBe(true);
  });
});

test('our JSON reader agrees with the native one wherever that reads without loss', () => {
  const text = damaged(fc.jsonValue().map((it) => Buffer.from(JSON.stringify([it, 'NaN'])))).map(String);
  const attempt = (read: () => unknown) => {
    try {
      return JSON.stringify(read());
    } catch (error) {
      return (error as Error).name;
    }
  };
  fuzz(text, (it) => expect(attempt(() => parseJson(it, Number))).toBe(attempt(() => JSON.parse(it))));
});

test("any text for a worker's annotations gives JSON", () => {
  const token = fc.constantFrom(
    ...`{ } [ ] ( ) < > ' " \\ , | : int list Literal Optional None constructor`.split(' '),
    ' ',
    "'x': ",
  );
  fuzz(fc.array(token, { size: 'medium' }), (tokens) => {
    const schemas = [tokens.join(''), ...parametersIn(`{${tokens.join('')}}`).map(([, it]) => it)].map(
      (it) => schemaOf(it) ?? {},
    );
    expect(parseJson(stringifyJson(schemas))).toEqual(schemas);
  });
});
