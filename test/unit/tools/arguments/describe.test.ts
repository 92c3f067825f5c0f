import { expect, test } from '@jest/globals';
import { portableSchema, withDescribedConstraints } from '../../../../src/tools/arguments/index.js';

test.each<[Record<string, unknown>, string | undefined]>([
  [
    { description: 'Rows to return', minimum: 1, maximum: 500, default: 100 },
    'Rows to return. Min 1, max 500, default 100.',
  ],
  [
    { description: 'From 1 to 500, default 100.', minimum: 1, maximum: 500, default: 100 },
    'From 1 to 500, default 100.',
  ],
  [{ description: 'Defaults to 1.', minimum: 1, default: 1 }, 'Defaults to 1. Min 1.'],
  [{ description: 'Page number, 100 rows each.', maximum: 100 }, 'Page number, 100 rows each. Max 100.'],
  [{ description: 'About 100 or 1.5.', maximum: 10, minimum: 1 }, 'About 100 or 1.5. Min 1, max 10.'],
  [{ description: 'Not the default queue.', default: 'low' }, 'Not the default queue. Default "low".'],
  [{ description: 'The start date.', format: 'date' }, 'The start date. Format date.'],
  [{ description: 'As YYYY-MM-DD.', format: 'date' }, 'As YYYY-MM-DD.'],
  [{ description: 'A UUID.', format: 'uuid' }, 'A UUID.'],
  [{ pattern: '^[A-Z]{3}$', maxLength: 3 }, 'Max length 3, pattern /^[A-Z]{3}$/.'],
  [{ default: false }, 'Default false.'],
  [{ default: null, minLength: 1 }, undefined],
])('%j is described as %j', (schema, description) => {
  expect(withDescribedConstraints({ properties: { a: schema } })).toEqual({
    properties: { a: { ...schema, description } },
  });
});

test('a nested argument is described, and a condition is not', () => {
  const bounded = { minimum: 2 };
  expect(withDescribedConstraints({ items: { anyOf: [bounded] }, not: bounded })).toEqual({
    items: { anyOf: [{ minimum: 2, description: 'Min 2.' }] },
    not: bounded,
  });
});

test.each<[Record<string, unknown>, unknown]>([
  [{ enum: [1, 2, 3] }, 'integer'],
  [{ enum: [1, 2.5] }, 'number'],
  [{ const: true }, 'boolean'],
  [{ enum: ['a', null] }, ['string', 'null']],
  [{ enum: [1], type: 'number' }, 'number'],
])('%j is listed with the type %j', (schema, type) => {
  expect(portableSchema({ properties: { a: schema } })).toEqual({ properties: { a: { ...schema, type } } });
});
