import { partOf, type ObjectSchema } from '../../../common/json.js';
import { choicesOf, listOf, typesOf, unionsOf } from '../keywords.js';
import type { SchemaIndex } from '../schema-index.js';
import { list, shorten, show } from './format.js';

const MAX_DEPTH = 3;

const LIMITS: Record<string, string> = {
  minimum: '>= %',
  maximum: '<= %',
  exclusiveMinimum: '> %',
  exclusiveMaximum: '< %',
  multipleOf: 'a multiple of %',
  minLength: 'length >= %',
  maxLength: 'length <= %',
  pattern: 'matching %',
  format: 'format %',
  minItems: 'length >= %',
  maxItems: 'length <= %',
};

/** Whether `describeSchema` puts this keyword into words. */
export function isDescribed(keyword: string): boolean {
  return keyword in LIMITS || ['type', 'enum', 'const', 'uniqueItems', 'anyOf', 'oneOf'].includes(keyword);
}

/** What a schema accepts, in a few words: `integer (>= 1) or null`. */
export function describeSchema(index: SchemaIndex, schema: unknown, depth = 0): string {
  if (depth > MAX_DEPTH) return '…';
  const inner = (subschema: unknown) => describeSchema(index, subschema, depth + 1);
  const words = index.joined(schema).flatMap((part) => {
    const unions = unionsOf(part).map((union) => [...new Set(union.map(inner))].join(' or '));
    return [describeOwn(part, inner), ...unions];
  });
  return words.filter(Boolean).join(', and ') || 'any value';
}

function describeOwn(schema: ObjectSchema, inner: (schema: unknown) => string): string {
  const choices = choicesOf(schema);
  if (choices) return choices.length === 1 ? list(choices) : `one of ${list(choices)}`;
  const details = Object.entries(LIMITS).flatMap(([keyword, words]) => {
    const limit = schema[keyword];
    if (limit === undefined) return [];
    return words.replace('%', () => (typeof limit === 'string' ? shorten(limit, 300) : show(limit)));
  });
  if (schema.uniqueItems) details.push('no duplicates');
  if (schema.prefixItems) details.push(`starting [${listOf(schema.prefixItems).map(inner).join(', ')}]`);
  if (schema.items) details.push(`items: ${inner(schema.items)}`);
  for (const name of listOf(schema.required)) {
    details.push(`${show(name)}: ${inner(partOf(schema.properties, String(name)))}`);
  }
  const type = typesOf(schema).join(' or ');
  return details.length > 0 ? `${type || 'a value'} (${details.join(', ')})` : type;
}
