import { getOrCreate } from '../../common/cache.js';
import { partOf, type JsonObject, type ObjectSchema } from '../../common/json.js';
import { convertStrings } from './convert.js';
import { formatAjvErrors } from './problems/ajv-errors.js';
import { findUnsendable } from './problems/unsendable.js';
import { compileNameCheck } from './problems/unknown-names.js';
import { rejectIfProblems } from './problems/format.js';
import { SchemaIndex } from './schema-index.js';
import { compileValidator } from './validator.js';

const BRANCHING_KEYWORDS = ['$ref', 'allOf', 'anyOf', 'oneOf', 'if', 'dependentSchemas'];

/** Gemini CLI adds this argument to every tool, to order its own calls, and passes it on. */
const HOST_ARGUMENT = 'wait_for_previous';

type Reader = (given: JsonObject) => JsonObject;

const NO_ARGUMENTS = {};
/** Tools that share a schema object also share its compiled validator. */
const readers = new WeakMap<ObjectSchema, Reader>();

/** The schema that arguments are validated against: the tool's, closed to unknown names unless it says otherwise. */
export function effectiveSchema(declared: ObjectSchema | undefined): ObjectSchema {
  const schema: ObjectSchema = { ...declared, type: 'object', properties: declared?.properties ?? {} };
  if (schema.additionalProperties !== undefined || schema.unevaluatedProperties !== undefined) return schema;
  // `additionalProperties` cannot see into branches: it would reject the names that they list.
  if (BRANCHING_KEYWORDS.some((keyword) => keyword in schema)) return schema;
  return { ...schema, additionalProperties: false };
}

/**
 * Validates a call's arguments against the tool's schema and returns them, with numbers, booleans, arrays
 * and objects that came as strings converted. With nothing to convert, the result is `given` itself.
 *
 * @throws CallError `invalid_arguments`, listing the problems, or `too_large`.
 */
export function readArguments(
  declared: ObjectSchema | undefined,
  given: Record<string, unknown>,
): JsonObject {
  const schema = declared ?? NO_ARGUMENTS;
  const read = getOrCreate(readers, schema, () => compileReader(effectiveSchema(schema)));
  return read(given as JsonObject);
}

/** Drops the argument that a host adds for itself, unless the tool declares an argument of that name. */
export function withoutHostArguments(
  declared: ObjectSchema | undefined,
  given: Record<string, unknown>,
): Record<string, unknown> {
  if (!Object.hasOwn(given, HOST_ARGUMENT)) return given;
  const schemas = new SchemaIndex(declared ?? NO_ARGUMENTS).at([], given as JsonObject);
  if (schemas.some(({ properties }) => partOf(properties, HOST_ARGUMENT) !== undefined)) return given;
  return Object.fromEntries(Object.entries(given).filter(([name]) => name !== HOST_ARGUMENT));
}

function compileReader(schema: ObjectSchema): Reader {
  const validate = compileValidator(schema);
  const index = new SchemaIndex(schema);
  const unknownNames = compileNameCheck(index);
  const check = (values: JsonObject) => {
    const { problems, hasBigints } = findUnsendable(index, values);
    return { values, problems, errors: validate(values, hasBigints) };
  };
  return (given) => {
    const first = check(given);
    // Valid arguments have no string to convert, so most calls skip the conversion.
    const { values, problems, errors } =
      first.errors.length === 0 ? first : check(convertStrings(index, given));
    rejectIfProblems(unknownNames(values), problems, formatAjvErrors(index, values, errors));
    return values;
  };
}
