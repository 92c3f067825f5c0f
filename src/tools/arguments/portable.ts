import { isObject, type ObjectSchema } from '../../common/json.js';
import { mapChildren, subschemas } from '../../manifest/schemas/subschemas.js';
import { choicesOf } from './keywords.js';
import { kindOf } from './values.js';

/** Under these keywords, loosening a subschema can make the whole schema stricter. */
const NON_MONOTONIC_KEYWORDS = ['oneOf', 'not', 'if', 'contains'];
/** Google's converter drops an `items` schema that has none of the keywords it knows, such as these. */
const GOOGLE_KEYWORDS = ['type', 'description', 'enum', 'anyOf', '$ref'];
const ROOT_DEF_NAME = 'whole';

const allSubschemas = (root: ObjectSchema): ObjectSchema[] =>
  subschemas({ schema: root, path: [] }).map(({ schema }) => schema);

function withKnownKeyword(items: ObjectSchema): ObjectSchema {
  if (GOOGLE_KEYWORDS.some((keyword) => keyword in items)) return items;
  return { ...items, description: Object.keys(items).length === 0 ? 'Any value.' : 'An item.' };
}

/** Codex takes an `enum` or `const` without a type for a string. The type that its values have rules none of them out. */
function withChoiceType(schema: ObjectSchema): ObjectSchema {
  const choices = choicesOf(schema);
  if (schema.type !== undefined || !choices?.length) return schema;
  const allWhole = choices.every((choice) => typeof choice !== 'number' || Number.isInteger(choice));
  const types = [...new Set(choices.map(kindOf))].map((kind) =>
    kind === 'number' && allWhole ? 'integer' : kind,
  );
  return { type: types.length === 1 ? types[0] : types, ...schema };
}

function moveReferences(schema: unknown): unknown {
  if (!isObject(schema)) return schema;
  const copy = mapChildren(schema, moveReferences);
  if (typeof copy.$ref === 'string')
    copy.$ref = copy.$ref.replace(/^#$/, `#/$defs/${ROOT_DEF_NAME}`).replace(/^#\/definitions\//, '#/$defs/');
  return copy;
}

/** The schema with its `definitions`, and itself if it is recursive, under `$defs`. Unchanged if names clash. */
function withDefs(root: ObjectSchema): ObjectSchema {
  const recursive = allSubschemas(root).some(({ $ref }) => $ref === '#');
  if (!recursive && !root.definitions) return root;
  const { $defs, definitions, $id, $schema, ...whole } = moveReferences(root) as ObjectSchema;
  const entries = [$defs, definitions, recursive && { [ROOT_DEF_NAME]: whole }]
    .filter(isObject)
    .flatMap(Object.entries);
  const merged: unknown = Object.fromEntries(entries);
  if (Object.keys(merged as object).length < entries.length) return root;
  return { $id, $schema, ...whole, $defs: merged };
}

/**
 * A schema in a form that agent frameworks can convert: `additionalProperties: false` is left out, other booleans
 * are spelled as objects, every array has `items`, and every `enum` a type. It accepts all that the original does.
 */
export function portableSchema(original: ObjectSchema): ObjectSchema {
  const root = withDefs(original);
  const parts = allSubschemas(root);
  const nonMonotonic = parts.some((part) => NON_MONOTONIC_KEYWORDS.some((keyword) => keyword in part));
  const refersAnywhere = parts.some(({ $ref }) => typeof $ref === 'string' && !$ref.startsWith('#/$defs/'));

  function convert(schema: unknown, exact: boolean): unknown {
    if (typeof schema === 'boolean') return schema ? {} : { not: {} };
    if (!isObject(schema)) return schema;
    const copy = mapChildren(withChoiceType(schema), (child, keyword) =>
      keyword.startsWith('unevaluated') && !isObject(child)
        ? child
        : convert(
            child,
            exact || NON_MONOTONIC_KEYWORDS.includes(keyword) || (nonMonotonic && keyword === '$defs'),
          ),
    );
    if (schema.additionalProperties === false && !exact) delete copy.additionalProperties;
    if ([copy.type].flat().includes('array'))
      copy.items = withKnownKeyword(isObject(copy.items) ? copy.items : {});
    return copy;
  }
  return convert(root, nonMonotonic && refersAnywhere) as ObjectSchema;
}
