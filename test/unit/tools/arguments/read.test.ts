import { expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { CallError } from '../../../../src/common/errors.js';
import { stringifyJson, type ObjectSchema } from '../../../../src/common/json.js';
import { effectiveSchema, readArguments } from '../../../../src/tools/arguments/index.js';

const integer = { type: 'integer' };
const string = { type: 'string' };
const nil = { type: 'null' };
const $defs = {
  point: { type: 'object', properties: { x: integer }, required: ['x'], additionalProperties: false },
  count: { $anchor: 'count', type: 'integer' },
};
const point = { $ref: '#/$defs/point' };
const tagged = {
  oneOf: [
    { type: 'object', properties: { kind: { const: 'name' }, is: string }, required: ['kind'] },
    { type: 'object', properties: { kind: { const: 'id' }, is: integer }, required: ['kind'] },
  ],
};

const read = (schema: ObjectSchema, given: Record<string, unknown>) =>
  readArguments(effectiveSchema(schema), given);
const readOne = (schema: unknown, v: unknown) => read({ $defs, properties: { v: schema } }, { v }).v;
const nested = (levels: number) => '['.repeat(levels) + ']'.repeat(levels);

function problems(call: () => unknown, code = 'invalid_arguments'): string[] {
  try {
    call();
  } catch (error) {
    if (!(error instanceof CallError)) throw error;
    expect(error.code).toBe(code);
    return error.message.split('\n- ').slice(1);
  }
  throw new Error('The arguments were accepted.');
}

test('a schema is published closed, unless it decides for itself or has branches', () => {
  const root = { type: 'object', properties: {} };
  expect(effectiveSchema(undefined)).toEqual({ ...root, additionalProperties: false });
  for (const own of [{ additionalProperties: true }, { unevaluatedProperties: false }, { allOf: [{}] }]) {
    expect(effectiveSchema(own)).toEqual({ ...root, ...own });
  }
});

test.each<[unknown, unknown, unknown]>([
  [integer, '890', 890],
  [string, '007', '007'],
  [{}, '1', '1'],
  [{ type: ['integer', 'string'] }, '1', '1'],
  [{ type: ['boolean', 'null'] }, 'null', null],
  [{ enum: [1, 2] }, '2', 2],
  [{ const: true }, 'true', true],
  [{ allOf: [{ $ref: '#count' }] }, '3', 3],
  [{ anyOf: [point, nil] }, '{"x":"1"}', { x: 1 }],
  [{ type: 'array', prefixItems: [string], items: integer }, '["1","2"]', ['1', 2]],
  [
    { patternProperties: { '^s': string }, additionalProperties: integer },
    { s: '1', n: '1' },
    { s: '1', n: 1 },
  ],
  [tagged, { kind: 'id', is: '7' }, { kind: 'id', is: 7 }],
  [tagged, { kind: 'name', is: '7' }, { kind: 'name', is: '7' }],
  [{ type: 'number' }, 1e21, 1e21],
  [{ type: 'number', multipleOf: 0.01 }, 19.99, 19.99],
  [{ uniqueItems: true }, [{ valueOf: 1 }, { valueOf: 2 }], [{ valueOf: 1 }, { valueOf: 2 }]],
])('%j reads %j as %j', (schema, given, expected) => {
  const before = JSON.stringify(given);
  expect(readOne(schema, given)).toEqual(expected);
  expect(JSON.stringify(given)).toBe(before);
});

test.each<[unknown, unknown, string]>([
  [string, 7, 'v: got 7; expected string.'],
  [integer, '007', 'v: got "007"; expected integer.'],
  [integer, '[1]', 'v: got "[1]"; expected integer.'],
  [{ type: 'array' }, '[NaN]', 'v: got "[NaN]"; expected array.'],
  [{ anyOf: [{ ...string, minLength: 3 }, integer] }, '12', 'v: got "12"; expected string (length >= 3).'],
  [{ anyOf: [{ ...integer, minimum: 1 }, nil] }, 'x', 'v: got "x"; expected integer (>= 1) or null.'],
  [{ anyOf: [{ items: point, type: 'array' }, nil] }, [{ x: true }], 'v[0].x: got true; expected integer.'],
  [tagged, { kind: 'id', is: 'x' }, 'v.is: got "x"; expected integer.'],
  [{ oneOf: [integer, { type: 'number' }] }, 1, 'must fit only one of: integer or number.'],
  [{ enum: ['daily', 'weekly'] }, 'dayly', 'expected one of "daily", "weekly". Did you mean "daily"?'],
  [{ ...string, format: 'date' }, 'today', 'expected string (format date).'],
  [false, 1, 'v: got 1; leave it out.'],
  [integer, 2 ** 53, 'send its digits as a string'],
  [integer, 1e21, 'send its digits as a string'],
  [{ type: 'number' }, 1e20, 'send its digits as a string'],
  [{ type: 'number' }, '1e999', 'expected a finite number'],
  [{}, NaN, 'expected a finite number'],
  [{}, ['\ud800'], 'v[0]: got "\\ud800"; it holds a lone surrogate'],
  [{ type: 'object' }, '{"\\udc00":1}', 'the name holds a lone surrogate'],
])('%j refuses %j in one line', (schema, given, line) => {
  expect(problems(() => readOne(schema, given))).toEqual([expect.stringContaining(line)]);
});

test('large integers keep their digits and are compared exactly', () => {
  const odd = 2n ** 53n + 1n;
  expect(readOne(integer, '1915883588174806058')).toBe(1915883588174806058n);
  expect(readOne({ enum: [odd] }, String(odd))).toBe(odd);
  expect(readOne({ type: 'array', uniqueItems: true }, `[${odd},${odd - 1n}]`)).toEqual([odd, odd - 1n]);
  for (const limit of [{ maximum: 2 ** 53 }, { const: 2 ** 53 }, { multipleOf: 2 }]) {
    expect(problems(() => readOne({ ...integer, ...limit }, String(odd)))[0]).toContain(`got ${odd};`);
  }
  expect(problems(() => readOne(integer, '9'.repeat(5000)))[0]).toContain('at most 308 digits');
});

test('all problems are told at once, and a string that converts is not one of them', () => {
  const schema = { properties: { user_id: string, n: integer, m: integer }, required: ['user_id'] };
  expect(problems(() => read(schema, { userid: 'a', n: '1', m: 1.5 }))).toEqual([
    'user_id: missing, but required; expected string.',
    'userid: unknown argument. Did you mean "user_id"? Allowed: "user_id", "n", "m".',
    'm: got 1.5; expected integer.',
  ]);
});

test('a refusal stays short', () => {
  const lines = problems(() => readOne({ items: integer }, Array(1000).fill('x'.repeat(1000))));
  expect(lines).toHaveLength(11);
  expect(lines.join().length).toBeLessThan(1500);
});

test('a root with branches takes the names they list and no others', () => {
  const schema = { allOf: [{ properties: { a: integer } }], anyOf: [{ properties: { b: string } }] };
  expect(read(schema, { a: '1', b: '1' })).toEqual({ a: 1, b: '1' });
  expect(problems(() => read(schema, { admin: true }))).toEqual([
    'admin: unknown argument. Allowed: "a", "b".',
  ]);
});

test('nesting is limited to 64 levels, also inside a string', () => {
  expect(JSON.stringify(readOne({ type: 'array' }, nested(63)))).toBe(nested(63));
  for (const text of [nested(64), nested(100_000), `[1915883588174806058,${nested(100_000)}]`]) {
    problems(() => readOne({ type: 'array' }, text), 'too_large');
    problems(() => readOne({}, JSON.parse(text)), 'too_large');
  }
});

test('a union that refers to itself is checked within bounds', () => {
  const self = { $ref: '#/properties/v' };
  const step = (op: string) => ({ type: 'object', properties: { op: { const: op }, of: self } });
  const schema = { anyOf: [step('not'), step('abs'), integer] };
  const chain = (levels: number, end: unknown): unknown =>
    levels ? { op: 'abs', of: chain(levels - 1, end) } : end;
  expect(readOne(schema, chain(8, '1'))).toEqual(chain(8, 1));
  expect(problems(() => readOne(schema, chain(8, 'x')))).toHaveLength(1);
  problems(() => readOne(schema, chain(60, 1)), 'too_large');
});

test('names that objects inherit are ordinary names', () => {
  const schema = { properties: { constructor: integer, toString: string }, required: ['toString'] };
  expect(problems(() => read(schema, {}))).toEqual(['toString: missing, but required; expected string.']);
  const closed = {
    anyOf: [{ properties: { a: {} } }, { properties: { b: {} } }],
    unevaluatedProperties: false,
  };
  expect(problems(() => read(closed, { constructor: 1 }))[0]).toContain('constructor: unknown argument');
  const given = JSON.parse('{"__proto__":"{\\"a\\":1}"}') as Record<string, unknown>;
  expect(problems(() => read({}, given))[0]).toContain('__proto__: unknown argument');
  const values = read({ additionalProperties: { type: 'object' } }, given);
  expect(JSON.stringify(values)).toBe('{"__proto__":{"a":1}}');
  expect(values.a).toBeUndefined();
});

test('schemas may share an $id, name draft-07 and use unknown words; defaults are not filled in', () => {
  const warn = jest.spyOn(console, 'warn');
  const head = {
    $id: 'urn:example:tool',
    $schema: 'http://json-schema.org/draft-07/schema#',
    id: 'x',
    'x-ui': 1,
  };
  expect(read({ ...head, properties: { v: { ...string, format: 'phone' } } }, { v: '1' })).toEqual({
    v: '1',
  });
  const properties = { v: { $ref: 'urn:example:tool#/$defs/count' }, w: { default: 2 } };
  expect(read({ ...head, $defs, properties }, { v: '1' })).toEqual({ v: 1 });
  expect(warn).not.toHaveBeenCalled();
  warn.mockRestore();
});

test('a value reads the same whether it is sent as itself or as a string', () => {
  const schema = effectiveSchema({
    properties: { v: { type: ['number', 'boolean', 'null', 'array', 'object'] } },
  });
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        fc.constant(null),
        fc.boolean(),
        fc.maxSafeInteger(),
        fc.bigInt(),
        fc.string({ unit: 'binary' }),
      ),
      fc.double({ min: -1e15, max: 1e15, noNaN: true }),
      fc.array(tie('value'), { maxLength: 4 }),
      fc.dictionary(fc.string(), tie('value'), { maxKeys: 4 }),
    ),
  }));
  fc.assert(
    fc.property(
      value.filter((v) => typeof v !== 'string'),
      (v) => {
        const text = stringifyJson(v);
        for (const sent of [v, text]) expect(stringifyJson(readArguments(schema, { v: sent }).v)).toBe(text);
      },
    ),
    { seed: 27, numRuns: 500 },
  );
});
