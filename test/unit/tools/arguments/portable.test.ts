import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { subschemas } from '../../../../src/manifest/schemas/subschemas.js';
import { portableSchema } from '../../../../src/tools/arguments/index.js';
import { compileValidator } from '../../../../src/tools/arguments/validator.js';

const { schema } = fc.letrec<{ schema: any }>((tie) => ({
  schema: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(true, false, { type: 'integer' }, { type: 'array' }, { $ref: '#/$defs/closed' }),
    fc.record(
      {
        properties: fc.dictionary(fc.constantFrom('a', 'b'), tie('schema'), { noNullPrototype: true }),
        additionalProperties: fc.boolean(),
      },
      { noNullPrototype: true },
    ),
    fc
      .constantFrom('oneOf', 'anyOf', 'allOf')
      .chain((keyword) => fc.tuple(tie('schema'), tie('schema')).map((two) => ({ [keyword]: two }))),
    tie('schema').map((not) => ({ not })),
    tie('schema').map((part) => ({ allOf: [part], unevaluatedProperties: false })),
  ),
}));
const values = [1, [1], {}, { a: 1 }, { b: [] }, { a: 1, c: 1 }, { a: { a: 1 } }, { a: { c: 1 }, b: 1 }];

test('a listed schema has no boolean schema or array without items, and accepts all that the original does', () => {
  const $defs = { closed: { properties: { a: true }, additionalProperties: false } };
  fc.assert(
    fc.property(schema, (value) => {
      const original = { type: 'object', properties: { value }, $defs };
      const listed = portableSchema(original);
      for (const { schema: part } of subschemas({ schema: listed, path: [] })) {
        expect(
          [part.additionalProperties, ...Object.values(part.properties ?? {})].map((it) => typeof it),
        ).not.toContain('boolean');
        expect(part.type === 'array' && !part.items).toBe(false);
      }
      const [before, after] = [compileValidator(original), compileValidator(listed)];
      const accepted = values.filter((it) => before({ value: it } as any, false).length === 0);
      expect(accepted.flatMap((it) => after({ value: it } as any, false))).toEqual([]);
    }),
    { seed: 15, numRuns: 150 },
  );
});

test('data and the names of arguments are left as they are', () => {
  const properties = {
    additionalProperties: { type: 'object', default: { additionalProperties: false, type: 'array' } },
  };
  expect(portableSchema({ properties, additionalProperties: false })).toEqual({ properties });
});

test('every reference to the whole or to `definitions` goes through `$defs`', () => {
  const properties = { child: { $ref: '#/$defs/whole' }, name: { $ref: '#/$defs/name' } };
  expect(
    portableSchema({
      properties: { child: { $ref: '#' }, name: { $ref: '#/definitions/name' } },
      definitions: { name: { type: 'string' } },
    }),
  ).toEqual({ properties, $defs: { name: { type: 'string' }, whole: { properties } } });
});

test.each([
  [undefined, { description: 'Any value.' }],
  [false, { not: {}, description: 'An item.' }],
  [{ const: 1 }, { const: 1, type: 'integer' }],
  [{ minimum: 1 }, { minimum: 1, description: 'An item.' }],
  [{ type: 'string' }, { type: 'string' }],
])("`items: %j` is listed with something that Google's converter keeps", (items, listed) => {
  expect(portableSchema({ type: 'array', items }).items).toEqual(listed);
});
