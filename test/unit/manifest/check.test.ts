import { describe, expect, test } from '@jest/globals';
import { Ajv } from 'ajv';
import { closestMatch } from '../../../src/common/suggest.js';
import { checkSettings, checkTool } from '../../../src/manifest/check.js';
import { manifestSchema } from '../../../src/manifest/schema.js';
import { toToolDef } from '../../../src/manifest/tools.js';

type Options = Record<string, unknown>;

function check(options: Options): string[] {
  return checkTool({ name: 'a', task: 'a', ...options }).map(
    ({ path, message }) => `${path.slice(2).join('.')}: ${message}`,
  );
}

const properties = { x: { type: 'string' }, y: { type: 'integer' } };
const cyclic: Options = {};
cyclic.self = cyclic;

test('the published schema is valid draft-07', () => {
  expect(new Ajv().validateSchema(manifestSchema)).toBe(true);
});

test("toToolDef renames only the tool's own keys", () => {
  expect(toToolDef('a', { soft_time_limit: 1, exposure: 'polling', fixed: { user_id: 1 } })).toEqual({
    name: 'a',
    task: 'a',
    softTimeLimit: 1,
    fixed: { user_id: 1 },
  });
});

test.each([
  ['tsak', 'task'],
  ['TIME-LIMIT', 'time_limit'],
  ['timeLimt', 'time_limit'],
  ['colour', undefined],
  ['', undefined],
])('the closest to "%s" is %s', (word, meant) => {
  expect(closestMatch(word, ['task', 'soft_time_limit', 'time_limit'])).toBe(meant);
});

describe('checkTool', () => {
  test.each<Options>([
    { queue: undefined, exchange: '', countdown: 0, priority: 255, timeLimit: 5, softTimeLimit: 5 },
    { fixed: { big: 2n ** 70n, absent: undefined }, positional: ['big'] },
    { inputSchema: { properties, required: ['x'] }, positional: ['x', 'y'] },
    { inputSchema: { properties: { x: { default: null } } }, fixed: { y: 1 }, positional: ['x', 'y'] },
    { inputSchema: { $schema: 'http://json-schema.org/draft-07/schema#', properties } },
    { inputSchema: { required: ['x'], additionalProperties: true } },
    { inputSchema: { properties: { child: { $ref: '#' }, id: {}, pattern: { default: { $ref: 'data' } } } } },
    { inputSchema: { properties: { x: { $ref: '#/$defs/a%20b' } }, $defs: { 'a b': { example: 1 } } } },
    { inputSchema: { properties: { x: { $ref: '#n' }, y: { $anchor: 'n' } } } },
  ])('accepts case %#', (options) => {
    expect(check(options)).toEqual([]);
  });

  test.each<[Options, RegExp]>([
    [{ name: 'a'.repeat(41) }, /1 to 40/],
    [{ fixed: { filter: { tenant: { $claim: 'tenant' } } } }, /^fixed.filter.tenant: binds a part/],
    [{ fixed: { tenant: { $claim: 'tenant', or: 1 } } }, /^fixed.tenant: must be just/],
    [{ resultFormat: 'content', outputSchema: {} }, /^output_schema: cannot be combined with/],
    [{ inputSchema: { properties }, positional: ['*x'] }, /name an array to spread/],
    [{ name: undefined }, /name must be a string/],
    [{ task: undefined }, /^task: is required/],
    [{ result_ttl: 5 }, /did you mean "resultTtl"/],
    [{ queue: '' }, /^queue: .*1 to 255 bytes/],
    [{ queue: 'é'.repeat(128) }, /^queue: .*255 bytes/],
    [{ task: 'a\n' }, /^task: .*control characters/],
    [{ routingKey: '\ud800' }, /^routing_key: /],
    [{ priority: 1.5 }, /^priority: must be an integer/],
    [{ timeLimit: NaN }, /^time_limit: .*not NaN/],
    [{ expires: 1e12 }, /^expires: .*up to 315360000/],
    [{ resultTtl: 0 }, /^result_ttl: .*above 0/],
    [{ timeLimit: 5, softTimeLimit: 6 }, /^soft_time_limit: must be at most time_limit \(5\), not 6/],
    [{ countdown: 5, expires: 5 }, /^expires: must exceed countdown/],
    [{ fixed: { at: new Date() } }, /^fixed.at: .*Date/],
    [{ fixed: cyclic }, /contains itself/],
    [{ fixed: { x: 1 }, inputSchema: { properties } }, /^fixed.x: is also a property/],
    [{ positional: ['x', 'x'], inputSchema: { properties } }, /^positional.1: "x" is listed twice/],
    [
      { positional: ['x', 'y'], inputSchema: { properties, required: ['y'] } },
      /^positional.0: "x" is optional/,
    ],
  ])('refuses case %#', (options, message) => {
    expect(check(options)).toEqual([expect.stringMatching(message)]);
  });

  test.each<[Options, RegExp]>([
    [{ type: 'array' }, /type: must be "object"/],
    [{ properties, required: ['z'] }, /required.0: "z" is not among the properties/],
    [{ properties, additional_properties: true }, /did you mean "additionalProperties"/],
    [{ $schema: 'http://json-schema.org/draft-04/schema#' }, /2020-12 or draft-07/],
    [{ properties: { x: 'string' } }, /x: must be a schema/],
    [{ properties: { x: { type: ['string', null] } } }, /type.1: .*put "null" in quotes/],
    [{ properties: { x: { required: true } } }, /required: must be a list/],
    [{ properties: { x: { items: [{}] } } }, /prefixItems/],
    [{ properties: { x: { enum: [] } } }, /at least one value/],
    [{ properties: { x: { nullable: true } } }, /nullable/],
    [{ properties: { x: { pattern: '(?P<n>a)' } } }, /pattern: .*regular expression/],
    [{ patternProperties: { '[': {} } }, /regular expression/],
    [{ properties: { x: { 'x-mcp-header': 'X' } } }, /x-mcp-header: is not supported/],
    [{ properties: { x: { $ref: 'other.json' } } }, /outside this schema/],
    [{ properties: { x: { $ref: '#/$defs/absent' } } }, /leads to no schema/],
    [{ allOf: [{ $ref: '#' }] }, /leads back to itself/],
    [{ properties: cyclic }, /contains itself/],
  ])('refuses the input schema of case %#', (inputSchema, message) => {
    expect(check({ inputSchema })).toEqual([expect.stringMatching(message)]);
  });
});

describe('checkSettings', () => {
  test('needs no tools, and takes undefined as absent', () => {
    expect(checkSettings({ name: undefined, celery: { other: undefined, result_expires: null } })).toEqual(
      [],
    );
  });

  test("applies the manifest's rules", () => {
    expect(checkSettings({ max_result_chars: 10, celery: { brokerUrl: 'redis://' } })).toEqual([
      { path: ['celery', 'brokerUrl'], message: 'unknown key; did you mean "broker_url"?' },
      { path: ['max_result_chars'], message: 'must be an integer from 1000, not 10' },
    ]);
  });
});
