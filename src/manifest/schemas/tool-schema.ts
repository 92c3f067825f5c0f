import { tryOrUndefined, type Problem } from '../../common/errors.js';
import { isObject, type ObjectSchema } from '../../common/json.js';
import { isWithin, type Path } from '../path.js';
import { didYouMean, type Show } from '../format.js';
import { checkAgainstMetaSchema } from './meta-schema.js';
import { checkReferences } from './references.js';
import { IN_PLACE_APPLICATORS, subschemas, type Subschema } from './subschemas.js';

const DIALECT = /^https?:\/\/json-schema\.org\/(?:draft\/2020-12|draft-07)\/schema#?$/;

const UNSUPPORTED_KEYWORDS = new Map([
  ['x-mcp-header', 'is not supported: it makes clients copy the argument into an HTTP header; remove it'],
  ['$async', 'is not supported; remove it'],
  ['$dynamicRef', 'is not supported; use $ref'],
  ['$dynamicAnchor', 'is not supported; use $anchor'],
  ['$recursiveRef', 'is not supported; use $ref'],
  ['$recursiveAnchor', 'is not supported; use $anchor'],
  ['id', 'is not a keyword of JSON Schema 2020-12; an argument belongs under "properties"'],
]);

/** JSON Schema ignores unknown keywords, so a typo in one of these would silently remove a constraint. */
const COMMON_KEYWORDS =
  `type properties required additionalProperties patternProperties items enum pattern format
  default minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength minItems maxItems
  uniqueItems prefixItems minProperties maxProperties allOf anyOf oneOf`.split(/\s+/);

function isRegExp(source: string): boolean {
  return tryOrUndefined(() => RegExp(source, 'u')) !== undefined;
}

/** Finds what the meta-schema lets through but a validator would refuse to compile, or would ignore. */
function* checkKeywords({ schema, path }: Subschema, isRoot: boolean, show: Show): Generator<Problem> {
  const badPattern = 'is not a JavaScript regular expression (with the u flag)';
  for (const [keyword, value] of Object.entries(schema)) {
    if (value === undefined) continue;
    const at = [...path, keyword];
    const unsupported = UNSUPPORTED_KEYWORDS.get(keyword);
    if (unsupported) yield { path: at, message: unsupported };
    else if (keyword === '$id' && !isRoot)
      yield { path: at, message: 'is supported only at the root; use $anchor' };
    else if (keyword === '$schema' && typeof value === 'string' && !DIALECT.test(value)) {
      yield { path: at, message: 'must name JSON Schema 2020-12 or draft-07, or be left out' };
    } else if (keyword === 'enum' && Array.isArray(value) && value.length === 0) {
      yield { path: at, message: 'must list at least one value' };
    } else if (keyword === 'nullable' && !isValidNullable(schema)) {
      const message =
        'must be true or false and agree with a "type" beside it; better, list "null" as a type';
      yield { path: at, message };
    } else if (keyword === 'pattern' && typeof value === 'string' && !isRegExp(value)) {
      yield { path: at, message: `${show(value, at)} ${badPattern}` };
    } else if (keyword === 'patternProperties' && isObject(value)) {
      for (const key of Object.keys(value))
        if (!isRegExp(key)) yield { path: [...at, key], message: badPattern };
    } else if (!COMMON_KEYWORDS.includes(keyword) && !/^(?:x-|\$|description$|title$)/.test(keyword)) {
      const hint = didYouMean(keyword, COMMON_KEYWORDS);
      if (hint) yield { path: at, message: `unknown keyword${hint}` };
    }
  }
}

function isValidNullable({ nullable, type }: ObjectSchema): boolean {
  return type !== undefined && (nullable === true || (nullable === false && ![type].flat().includes('null')));
}

function* checkRoot(schema: ObjectSchema, base: Path, show: Show): Generator<Problem> {
  if (schema.type !== undefined && schema.type !== 'object') {
    const path = [...base, 'type'];
    yield { path, message: `must be "object", because arguments have names, not ${show(schema.type, path)}` };
  }
  const { required, properties = {} } = schema;
  const addsProperties = [
    'additionalProperties',
    'unevaluatedProperties',
    'patternProperties',
    '$ref',
    ...IN_PLACE_APPLICATORS,
  ];
  if (!Array.isArray(required) || !isObject(properties) || addsProperties.some((keyword) => schema[keyword]))
    return;
  for (const [index, name] of required.entries()) {
    if (typeof name !== 'string' || Object.hasOwn(properties, name)) continue;
    const path = [...base, 'required', index];
    const hint = didYouMean(name, Object.keys(properties));
    const message = `${show(name, path)} is not among the properties, so no call could succeed${hint}`;
    yield { path, message };
  }
}

/** Checks a tool's input or output schema without compiling it. The schema must be free of cycles. */
export function checkSchema(schema: ObjectSchema, base: Path, show: Show, isInput: boolean): Problem[] {
  const parts = subschemas({ schema, path: base });
  const problems = [
    ...(isInput ? checkRoot(schema, base, show) : []),
    ...parts.flatMap((part, index) => [...checkKeywords(part, index === 0, show)]),
    ...checkReferences(parts, show),
  ];
  const invalid = checkAgainstMetaSchema(schema, base, show);
  return [
    ...problems,
    ...invalid.filter(({ path }) => !problems.some((known) => isWithin(path, known.path))),
  ];
}
