import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { wrapForSqs, unwrapFromSqs } from '../../../src/celery/brokers/envelope.js';
import { DEFAULT_MARKERS, refuseMarkers } from '../../../src/celery/messages/markers.js';
import { decodeRecord } from '../../../src/celery/results/record.js';
import { sqlalchemyLayout } from '../../../src/celery/results/sql/layouts.js';
import { CallError } from '../../../src/common/errors.js';
import { damaged, encoded, expectUsable, fuzz, jsonOf, value } from '../../support/fuzz.js';

const text = (it: string) => `X${String.fromCharCode(it.length)}\0\0\0${it}`;
const CLASSES = [
  'builtins\nValueError',
  'billiard.einfo\nrebuild_exc',
  'celery.exceptions\nRetry',
  'celery.exceptions\nTaskRevokedError',
  'datetime\ndatetime',
  'decimal\nDecimal',
  'uuid\nUUID',
  'os\nsystem',
];
/** The opcodes of a value, a character for each byte. */
const { pickled } = fc.letrec<{ pickled: string }>((tie) => {
  const items = fc.array(tie('pickled'), { maxLength: 3 }).map((all) => all.join(''));
  const call = fc.tuple(fc.constantFrom(...CLASSES), items).map(([name, args]) => `c${name}\n(${args}tR`);
  return {
    pickled: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(fc.constantFrom('N', '\x88', 'K\x07', 'C\x02ab', 'h\x00'), fc.string().map(text)),
      items.map((all) => `](${all}e`),
      fc.tuple(tie('pickled'), tie('pickled')).map(([key, item]) => `}${key}${item}s`),
      { weight: 3, arbitrary: call },
      fc.tuple(call, tie('pickled')).map(([made, state]) => `${made}${state}b`),
    ),
  };
});
const pickle = (opcodes: string) => Buffer.from(`\x80\x04${opcodes}.`, 'latin1');
const state = fc.constantFrom('SUCCESS', 'FAILURE', 'RETRY', 'REVOKED', 'PROGRESS');

test('any pickled outcome gives a state, and a whole failure is never read as anything else', () => {
  const field = fc.constantFrom('traceback', 'children', 'date_done', 'name');
  const outcome = (status: string, result: string, more = '') =>
    pickle(`}q\0(${text('status')}${text(status)}${text('result')}${result}${more}u`);
  const outcomes = fc.tuple(state, pickled, field, pickled).map(([a, b, c, d]) => outcome(a, b, text(c) + d));
  fuzz(
    damaged(outcomes),
    (bytes) => expectUsable(decodeRecord('t', { bytes, size: bytes.length }, 2 ** 25)!),
    0.2,
  );

  const table = sqlalchemyLayout({});
  const rows = fc.record({ task_id: fc.constant('t'), status: state, result: damaged(pickled.map(pickle)) });
  fuzz(rows, (row) => expectUsable(table.read(row)), 0.2);

  const raised = fc.tuple(fc.constantFrom(...CLASSES), fc.string());
  fuzz(
    raised.map(([name, message]) => outcome('FAILURE', `c${name}\n(${text(message)}tR`)),
    (bytes) => expect(decodeRecord('t', { bytes, size: bytes.length }, 2 ** 25)!.status).toBe('FAILED'),
    0.05,
  );
});

test('any body on SQS is a message or is passed over, and one of ours comes back as it went', () => {
  const anything = jsonOf('body', 'headers', 'properties', 'correlation_id', 'task');
  const envelope = fc.record({ body: anything, headers: anything, properties: anything });
  const bodies = fc.tuple(damaged(encoded(envelope)), fc.constantFrom<BufferEncoding>('utf8', 'base64'));
  fuzz(
    bodies,
    ([bytes, encoding]) => {
      const message = unwrapFromSqs(bytes.toString(encoding));
      if (!message) return;
      expect([Buffer.isBuffer(message.body), typeof (message.correlationId ?? '')]).toEqual([true, 'string']);
      expect(Object.getPrototypeOf(message.headers)).toEqual({});
    },
    0.3,
  );

  const any = fc.string({ unit: 'binary' });
  fuzz(
    fc.tuple(encoded(value), any, any, fc.boolean()),
    ([body, correlationId, task, sqs_base64_encoding]) => {
      const message = { body, correlationId, headers: { task } };
      const sent = wrapForSqs({ ...message, contentType: '', contentEncoding: '' }, 'q', {
        sqs_base64_encoding,
      });
      expect(sent).toMatch(/^[ -~]+$/);
      expect(unwrapFromSqs(sent)).toEqual({ ...message, deliveryTag: correlationId });
    },
    0.1,
  );
});

test('arguments are refused exactly if they have a key that is a marker, at any depth', () => {
  const given = jsonOf('plain', 'a_b', 'py', '_type', '$oid', '@class', 'py/object', '_\n');
  const settings = { json_serializers: { own: { content_type: 'x', markers: DEFAULT_MARKERS } } };
  const tool = { name: 'a', task: 'a', positional: ['*rest'] };
  fuzz(
    fc.tuple(fc.array(given, { maxLength: 2 }), given),
    ([args, named]) => {
      let marked = false;
      JSON.stringify([args, named], (key, item: unknown) => ((marked ||= /^([_$@]|py\/)/.test(key)), item));
      const check = () => refuseMarkers({ token: 't', tool, args, kwargs: { named } }, settings);
      if (marked) expect(check).toThrow(CallError);
      else check();
    },
    0.3,
  );
});

test('any text will do as a marker', () => {
  const marker = fc.string({ unit: fc.constantFrom(...'[]!^-*?\\(az'.split('')), minLength: 1 });
  const call = { token: 't', tool: { name: 'a', task: 'a' }, args: [], kwargs: { z: 1 } };
  fuzz(
    marker,
    (it) => {
      try {
        refuseMarkers(call, { json_serializers: { own: { content_type: 'x', markers: [it] } } });
      } catch (error) {
        expect(error).toBeInstanceOf(CallError);
      }
    },
    0.5,
  );
});
