import { randomUUID } from 'node:crypto';

/** JSON data. An integer past 2^53 is a `bigint`, so that it keeps its digits. */
export type Json = null | boolean | number | bigint | string | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json;
}

/** A JSON Schema (2020-12) for an object. */
export type ObjectSchema = Record<string, unknown>;

export function isObject(value: Json | undefined): value is JsonObject;
export function isObject(value: unknown): value is Record<string, unknown>;
export function isObject(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Sixteen digits where a value can begin. Most digits inside a string, such as those of an id, do not match. */
const LONG_NUMBER = /(?:^|[\s[:,])-?\d{16}/;
const MAY_NEED_ESCAPE = /["\\\p{Cc}\p{Cs}]/u;
const NOT_FINITE = /NaN|Infinity/;
const INTEGER = /^-?[1-9]\d*$/;
const BIG = randomUUID();

/** The end offset of the string that starts at `open`. A regular expression would overflow on millions of escapes. */
function endOfString(text: string, open: number): number {
  for (let at = open + 1; at < text.length; at++) {
    if (text[at] === '"') return at + 1;
    if (text[at] === '\\') at++;
  }
  return text.length;
}

function quoteNumbers(text: string): string {
  const tokens = /"|NaN|-?Infinity|-?\d[\d.eE+-]*/g;
  let [quoted, copied] = ['', 0];
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [token] = match;
    if (token === '"') tokens.lastIndex = endOfString(text, match.index);
    const large = INTEGER.test(token) && !Number.isSafeInteger(Number(token));
    if (!large && !NOT_FINITE.test(token)) continue;
    quoted += text.slice(copied, match.index) + (large ? `{"${BIG}":"${token}"}` : `"${token}"`);
    copied = tokens.lastIndex;
  }
  return quoted + text.slice(copied);
}

/**
 * Parses JSON as Python writes it. Large integers become `bigint`; bare `NaN` and the infinities become
 * strings. The lossless parsers on npm refuse those bare words, so they are quoted here first.
 */
export function parseJson(text: string, large: (digits: string) => Json = BigInt): Json {
  const quoted = LONG_NUMBER.test(text) || NOT_FINITE.test(text) ? quoteNumbers(text) : text;
  if (quoted === text) return JSON.parse(text) as Json;
  return JSON.parse(quoted, (_key, value: unknown) =>
    isObject(value) && typeof value[BIG] === 'string' ? large(value[BIG]) : value,
  ) as Json;
}

/** Writes JSON with a `bigint` as bare digits, and a float past 2^53 in a form that is read as a float. */
export function stringifyJson(value: unknown, indent?: number): string {
  try {
    const text = JSON.stringify(value, undefined, indent);
    if (!LONG_NUMBER.test(text)) return text;
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
  }
  return JSON.stringify(
    value,
    (_key, item: unknown) => {
      if (typeof item === 'bigint') return `${BIG}${item}`;
      if (isUnsafeInteger(item)) return BIG + item.toExponential();
      return item;
    },
    indent,
  ).replace(new RegExp(`"${BIG}([^"]+)"`, 'g'), '$1');
}

/** The length of `stringifyJson(value)`, without a copy of the whole value. */
export function jsonLength(value: Json): number {
  if (typeof value === 'string' && !MAY_NEED_ESCAPE.test(value)) return value.length + 2;
  if (typeof value !== 'object' || value === null || 'toJSON' in value) return stringifyJson(value).length;
  // Each member is followed by a comma or by the closing bracket.
  let length = 0;
  if (Array.isArray(value)) for (const item of value) length += jsonLength(item ?? null) + 1;
  else
    for (const [key, item] of Object.entries(value))
      if (item !== undefined) length += jsonLength(key) + 1 + jsonLength(item) + 1;
  return 1 + (length || 1);
}

/** An own property or an item; never something inherited, such as `constructor`. */
export function partOf(value: unknown, key: string | number): unknown {
  if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
  return (value as Record<string | number, unknown>)[key];
}

/** `fromEntries` keeps a `__proto__` key as data, where an assignment would not. */
export function mapValues<T, U>(
  object: Record<string, T>,
  change: (value: T, key: string) => U,
): Record<string, U> {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));
}

/** Rebuilds a value from the leaves up, passing every part through `change`. */
export function mapJson(value: Json, change: (part: Json) => Json): Json {
  if (Array.isArray(value)) return change(value.map((item) => mapJson(item, change)));
  if (!isObject(value)) return change(value);
  return change(Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapJson(item, change)])));
}

export function isUnsafeInteger(value: unknown): value is number {
  return Number.isInteger(value) && !Number.isSafeInteger(value);
}

/** A string that is the same for two values exactly when JSON Schema considers them equal. */
export function canonicalJson(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(canonicalJson).join()}]`;
  if (isObject(value)) {
    const keys = Object.keys(value).sort();
    return `{${keys.map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key])}`).join()}}`;
  }
  if (typeof value === 'string') return JSON.stringify(value);
  return String(isUnsafeInteger(value) ? BigInt(value) : value);
}
