import { isObject, mapValues, type ObjectSchema } from '../../common/json.js';
import type { Path } from '../path.js';

/** Keywords whose schemas apply to the value itself, not to a part of it. */
export const IN_PLACE_APPLICATORS = [
  'allOf',
  'anyOf',
  'oneOf',
  'not',
  'if',
  'then',
  'else',
  'dependentSchemas',
  'dependencies',
];

const SCHEMA_MAP_KEYWORDS = [
  'properties',
  'patternProperties',
  'dependentSchemas',
  'dependencies',
  '$defs',
  'definitions',
];
const SUBSCHEMA_KEYWORDS = new Set([
  ...IN_PLACE_APPLICATORS,
  ...SCHEMA_MAP_KEYWORDS,
  'items',
  'prefixItems',
  'contains',
  'unevaluatedItems',
  'additionalProperties',
  'unevaluatedProperties',
  'propertyNames',
]);

export interface Subschema {
  schema: ObjectSchema;
  path: Path;
}

/** The direct subschemas of a schema. Data, such as a `default`, and property names are not schemas. */
export function childrenOf({ schema, path }: Subschema): Subschema[] {
  const children: Subschema[] = [];
  const add = (child: unknown, ...keys: Path): void => {
    if (isObject(child)) children.push({ schema: child, path: [...path, ...keys] });
  };
  for (const [keyword, value] of Object.entries(schema)) {
    if (!SUBSCHEMA_KEYWORDS.has(keyword)) continue;
    if (Array.isArray(value)) value.forEach((child, index) => add(child, keyword, index));
    else if (!SCHEMA_MAP_KEYWORDS.includes(keyword)) add(value, keyword);
    else if (isObject(value)) for (const [name, child] of Object.entries(value)) add(child, keyword, name);
  }
  return children;
}

/** Copies a schema, passing each direct subschema through `change`, including the boolean schemas. */
export function mapChildren(
  schema: ObjectSchema,
  change: (child: unknown, keyword: string) => unknown,
): ObjectSchema {
  return mapValues(schema, (value, keyword) => {
    if (!SUBSCHEMA_KEYWORDS.has(keyword)) return value;
    if (Array.isArray(value)) return value.map((child) => change(child, keyword));
    if (!SCHEMA_MAP_KEYWORDS.includes(keyword) || !isObject(value)) return change(value, keyword);
    return mapValues(value, (child) => change(child, keyword));
  });
}

/** A schema and every schema inside it. */
export function subschemas(outer: Subschema): Subschema[] {
  return [outer, ...childrenOf(outer).flatMap(subschemas)];
}
