import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { jsonLength, parseJson, stringifyJson, type Json } from '../../../src/common/json.js';
import { redact } from '../../../src/common/redact.js';

test.each([
  [
    '[9007199254740991, 9007199254740993, -9007199254740993]',
    [2 ** 53 - 1, 2n ** 53n + 1n, -(2n ** 53n) - 1n],
  ],
  ['-9007199254740993', -(2n ** 53n) - 1n],
  ['{"a":9007199254740993,"b":\n9007199254740993}', { a: 2n ** 53n + 1n, b: 2n ** 53n + 1n }],
  ['[NaN, -Infinity, "NaN \\" Infinity"]', ['NaN', '-Infinity', 'NaN " Infinity']],
  [
    '["12345678901234567890", 0.12345678901234567, 1e+22]',
    ['12345678901234567890', 0.12345678901234566, 1e22],
  ],
])('%s is read without loss', (text, value) => {
  expect(parseJson(text)).toEqual(value);
});

test('what is written reads back the same', () => {
  const float = fc.double({ noNaN: true, noDefaultInfinity: true }).map((number) => number + 0);
  const value = fc.array(fc.oneof(float, fc.bigInt({ min: 2n ** 53n }), fc.string({ unit: 'binary' })));
  fc.assert(
    fc.property(value, (items) => expect(parseJson(stringifyJson(items))).toEqual(items)),
    { seed: 1, numRuns: 500 },
  );
});

test('jsonLength is the length of what is written', () => {
  const leaf = fc.oneof(fc.double(), fc.bigInt(), fc.string({ unit: 'binary' }), fc.constant('\ud800'));
  const value = fc.oneof(fc.jsonValue(), fc.dictionary(fc.string(), fc.array(leaf))) as fc.Arbitrary<Json>;
  fc.assert(
    fc.property(value, (it) => expect(jsonLength(it)).toBe(stringifyJson(it).length)),
    { seed: 1, numRuns: 500 },
  );
});

test.each([
  ['redis://:pw@h/0', 'redis://:***@h/0'],
  ['at amqp://user:p@s/s#x@h:5672// today', 'at amqp://user:***@h:5672// today'],
  ['redis+socket:///tmp/r.sock?password=pw&db=1', 'redis+socket:///tmp/r.sock?password=***&db=1'],
  ['redis://h:6379/0 by a@b', 'redis://h:6379/0 by a@b'],
])('%s is shown as %s', (text, shown) => {
  expect(redact(text)).toBe(shown);
});

test('a string with millions of escapes is read beside a NaN', () => {
  const [text, nan] = parseJson(`["${'\\n'.repeat(10_000_000)}", NaN]`) as string[];
  expect([text?.length, nan]).toEqual([10_000_000, 'NaN']);
});
