import { canonicalJson, isObject, mapValues, stringifyJson } from '../../common/json.js';

type Schema = Record<string, unknown>;

const asSchema = (value: unknown): Schema => (isObject(value) ? value : {});
const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

function typeOf(value: unknown): string {
  if (value === null) return 'null';
  if (typeof value === 'bigint' || Number.isInteger(value)) return 'integer';
  return Array.isArray(value) ? 'array' : typeof value;
}

/** The schema that allows just this value. */
function exactly(value: unknown): Schema {
  const type = typeOf(value);
  if (Array.isArray(value)) return { type, prefixItems: value.map(exactly), items: false };
  if (!isObject(value)) return { type, const: value };
  return { type, properties: mapValues(value, exactly), required: Object.keys(value) };
}

/**
 * The schema of a constant in the manifest. `false`, which fits every type, if it comes from a variable or the
 * caller.
 */
export function schemaOfConstant(value: unknown): Schema | false {
  return /\$(\{|caller|claim)/.test(stringifyJson(value)) ? false : exactly(value);
}

/** A schema as a list of alternatives, each with one type and at most one value. */
function alternatives(schema: Schema): Schema[] {
  const { anyOf, oneOf, enum: values, type, ...rest } = schema;
  if ('const' in schema) return [exactly(schema.const)];
  if (values) return listOf(values).map(exactly);
  if (anyOf ?? oneOf)
    return listOf(anyOf ?? oneOf).flatMap((branch) => alternatives({ type, ...rest, ...asSchema(branch) }));
  return [type].flat().map((one) => ({ ...rest, type: one }));
}

/** The schema of any one item of an array. */
export function itemOf(array: unknown): Schema | false {
  const items = alternatives(asSchema(array))
    .filter(({ type }) => type === 'array')
    .flatMap(({ prefixItems, items: rest, maxItems }) => {
      const first = listOf(prefixItems);
      return first.length === maxItems ? first : [...first, rest];
    })
    .filter((item) => item !== false && !asSchema(item).$ref && !asSchema(item).allOf);
  return items.length > 0 && { anyOf: items };
}

function describeTypes(choices: Schema[]): string {
  return choices
    .map((choice) =>
      'const' in choice ? stringifyJson(choice.const) : ((choice.type as string | undefined) ?? 'any value'),
    )
    .join(' or ');
}

function nestedMismatches(given: Schema, wanted: Schema, path: string): string[] {
  const [properties, known] = [asSchema(given.properties), asSchema(wanted.properties)];
  const missing = listOf(wanted.required).filter((name) => !listOf(given.required).includes(name));
  const item = (schema: Schema, index: number): unknown => listOf(schema.prefixItems)[index] ?? schema.items;
  const positions = Math.max(listOf(given.prefixItems).length, listOf(wanted.prefixItems).length);
  return [
    ...missing.map((name) => `${path}.${String(name)} is required by the task, but not by the manifest`),
    ...Object.entries(properties).flatMap(([name, schema]) => {
      const other = Object.hasOwn(known, name) ? known[name] : wanted.additionalProperties;
      return other === false
        ? `${path}.${name} is in the manifest, but the task has no such field`
        : mismatches(schema, other, `${path}.${name}`);
    }),
    ...(isObject(given.additionalProperties)
      ? mismatches(given.additionalProperties, wanted.additionalProperties, `${path}.*`)
      : []),
    ...Array.from({ length: positions }, (_, index) =>
      mismatches(item(given, index), item(wanted, index), `${path}.${index}`),
    ).flat(),
    ...(given.type === 'array' ? mismatches(given.items, wanted.items, `${path}.*`) : []),
  ];
}

/**
 * Lists the types, values and fields that the manifest's schema allows and the task's does not. Bounds and patterns
 * are ignored, since they only narrow a signature. A schema with `$ref` or `allOf` is not checked.
 */
export function mismatches(manifest: unknown, task: unknown, path: string): string[] {
  const [given, wanted] = [asSchema(manifest), alternatives(asSchema(task))];
  if (manifest === false || given.$ref || given.allOf || wanted.some(({ type }) => type === undefined))
    return [];
  return alternatives(given).flatMap((choice) => {
    const fitting = wanted.filter(
      (it) =>
        (it.type === choice.type || (it.type === 'number' && choice.type === 'integer')) &&
        (!('const' in it) || canonicalJson(it.const) === canonicalJson(choice.const)),
    );
    if (fitting.length === 0)
      return `${path} may be ${describeTypes([choice])} in the manifest, but the task takes ${describeTypes(wanted)}`;
    return fitting.map((it) => nestedMismatches(choice, it, path)).sort((a, b) => a.length - b.length)[0]!;
  });
}
