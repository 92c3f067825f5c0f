import type { FormatsPlugin } from 'ajv-formats';
import type { Ajv2020, ErrorObject, FuncKeywordDefinition } from 'ajv/dist/2020.js';
import { McpCeleryError, messageOf } from '../../common/errors.js';
import {
  canonicalJson,
  isObject,
  isUnsafeInteger,
  mapValues,
  partOf,
  type Json,
  type ObjectSchema,
} from '../../common/json.js';
import { lazyRequire } from '../../common/lazy.js';
import { countReferences, withRefLimit } from './ref-limit.js';

type Numeric = number | bigint;

/** Ajv does not support `bigint`, so it validates a rounded copy. This maps each copied container to its original. */
const originals = new WeakMap<object, Json>();

function rounded(value: Json): Json {
  if (typeof value === 'bigint') return Number(value);
  if (!Array.isArray(value) && !isObject(value)) return value;
  const copy = Array.isArray(value) ? value.map(rounded) : mapValues(value, rounded);
  originals.set(copy, value);
  return copy;
}

function exactKeyword<Wanted, Value>(
  keyword: string,
  type: 'number' | 'array' | undefined,
  compile: (wanted: Wanted) => (value: Value) => boolean,
): FuncKeywordDefinition {
  return {
    keyword,
    type,
    errors: false,
    compile(wanted: Wanted) {
      const passes = compile(wanted);
      return (data: unknown, place) => {
        let exact: unknown;
        if (typeof data === 'object' && data !== null) exact = originals.get(data);
        else if (place && isUnsafeInteger(data))
          exact = partOf(originals.get(place.parentData), place.parentDataProperty);
        return passes((exact ?? data) as Value);
      };
    },
  };
}

function isOneOf(choices: unknown[]): (value: unknown) => boolean {
  const texts = new Set(choices.map(canonicalJson));
  return (value) => texts.has(canonicalJson(value));
}

function isMultiple(value: Numeric, step: Numeric): boolean {
  if ([value, step].every((n) => Number.isInteger(Number(n)))) return BigInt(value) % BigInt(step) === 0n;
  // In binary, 19.99 / 0.01 is not quite whole.
  const times = Number(value) / Number(step);
  return Math.abs(times - Math.round(times)) <= Math.abs(times) * 2 * Number.EPSILON;
}

// Ajv's own versions of these would compare rounded numbers, and they throw on a key named `valueOf`.
const EXACT_KEYWORDS = [
  exactKeyword('minimum', 'number', (limit: Numeric) => (value: Numeric) => value >= limit),
  exactKeyword('maximum', 'number', (limit: Numeric) => (value: Numeric) => value <= limit),
  exactKeyword('exclusiveMinimum', 'number', (limit: Numeric) => (value: Numeric) => value > limit),
  exactKeyword('exclusiveMaximum', 'number', (limit: Numeric) => (value: Numeric) => value < limit),
  exactKeyword('multipleOf', 'number', (step: Numeric) => (value: Numeric) => isMultiple(value, step)),
  exactKeyword('enum', undefined, isOneOf),
  exactKeyword('const', undefined, (only: unknown) => isOneOf([only])),
  exactKeyword(
    'uniqueItems',
    'array',
    (unique: boolean) => (items: unknown[]) =>
      !unique || new Set(items.map(canonicalJson)).size === items.length,
  ),
];

const library = lazyRequire<typeof import('ajv/dist/2020.js')>('ajv/dist/2020.js');
const formats = lazyRequire<FormatsPlugin>('ajv-formats');

function createAjv(): Ajv2020 {
  // With `validateSchema` off, `$schema` is not looked at, and every schema is read as 2020-12.
  const ajv = new (library().Ajv2020)({
    allErrors: true,
    verbose: true,
    ownProperties: true,
    strict: false,
    logger: false,
    validateSchema: false,
  });
  formats()(ajv, { keywords: false });
  ajv.removeKeyword('id');
  countReferences(ajv, library()._);
  for (const definition of EXACT_KEYWORDS)
    ajv.removeKeyword(String(definition.keyword)).addKeyword(definition);
  return ajv;
}

let sharedAjv: Ajv2020 | undefined;

export type Validator = (value: Json, hasBigints: boolean) => ErrorObject[];

export function compileValidator(schema: ObjectSchema): Validator {
  sharedAjv ??= createAjv();
  const ajv = sharedAjv;
  try {
    const validate = ajv.compile(schema);
    return (value, hasBigints) =>
      withRefLimit(() => validate(hasBigints ? rounded(value) : value)) ? [] : (validate.errors ?? []);
  } catch (error) {
    throw new McpCeleryError(`The tool's input schema is not valid: ${messageOf(error)}`, { cause: error });
  } finally {
    // Forgetting the schema frees its `$id` for another tool.
    ajv.removeSchema();
  }
}
