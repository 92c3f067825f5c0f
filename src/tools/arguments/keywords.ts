import { isObject, partOf, type ObjectSchema } from '../../common/json.js';
import { kindOf } from './values.js';

export function listOf(value: unknown): unknown[] {
  if (value === undefined) return [];
  return Array.isArray(value) ? value : [value];
}

export function keysOf(value: unknown): string[] {
  return isObject(value) ? Object.keys(value) : [];
}

export function typesOf(schema: ObjectSchema): string[] {
  return [...listOf(schema.type).map(String), ...(schema.nullable === true ? ['null'] : [])];
}

/** The only values that a schema takes, if it lists them. */
export function choicesOf(schema: ObjectSchema): unknown[] | undefined {
  if (schema.const !== undefined) return [schema.const];
  return Array.isArray(schema.enum) ? schema.enum : undefined;
}

export function unionsOf(schema: ObjectSchema): unknown[][] {
  return [schema.anyOf, schema.oneOf].filter((branches) => Array.isArray(branches));
}

/** Whether a schema's own `type`, `enum` and `const` leave room for this kind of value. */
export function takesKind(schema: ObjectSchema, kind: string): boolean {
  const types = typesOf(schema).map((type) => (type === 'integer' ? 'number' : type));
  if (types.length > 0 && !types.includes(kind)) return false;
  return choicesOf(schema)?.some((choice) => kindOf(choice) === kind) ?? true;
}

/** The subschemas that a schema applies to one of its properties or items. */
export function subschemasFor(schema: ObjectSchema, key: string | number): unknown[] {
  if (typeof key === 'number') return listOf(partOf(schema.prefixItems, key) ?? schema.items);
  const patterns = keysOf(schema.patternProperties).filter((pattern) => new RegExp(pattern, 'u').test(key));
  const named = [
    ...listOf(partOf(schema.properties, key)),
    ...patterns.map((pattern) => partOf(schema.patternProperties, pattern)),
  ];
  return named.length > 0 ? named : listOf(schema.additionalProperties);
}
