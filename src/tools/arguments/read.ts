import type { JsonObject, ObjectSchema } from '../../common/json.js';
import { convertStrings } from './convert.js';
import { explain } from './problems/ajv-errors.js';
import { inspect } from './problems/unsendable.js';
import { compileNameCheck } from './problems/unknown-names.js';
import { refuseArguments } from './problems/format.js';
import { SchemaIndex } from './schema-index.js';
import { compileValidator } from './validator.js';

type Reader = (given: JsonObject) => JsonObject;

const readers = new WeakMap<ObjectSchema, Reader>();

/**
 * Checks a call's arguments against a published schema and returns them, with numbers, booleans, arrays
 * and objects that came as strings converted. With nothing to convert, the result is `given` itself.
 *
 * @throws CallError `invalid_arguments`, listing the problems, or `too_large`.
 */
export function readArguments(schema: ObjectSchema, given: Record<string, unknown>): JsonObject {
  let read = readers.get(schema);
  if (!read) readers.set(schema, (read = compileReader(schema)));
  return read(given as JsonObject);
}

function compileReader(schema: ObjectSchema): Reader {
  const validate = compileValidator(schema);
  const outline = new SchemaIndex(schema);
  const unknownNames = compileNameCheck(outline);
  const check = (values: JsonObject) => {
    const { problems, hasBigints } = inspect(outline, values);
    return { values, problems, errors: validate(values, hasBigints) };
  };
  return (given) => {
    const first = check(given);
    // Arguments that pass hold no string where none is allowed, so most calls skip the conversion.
    const { values, problems, errors } =
      first.errors.length === 0 ? first : check(convertStrings(outline, given));
    refuseArguments(unknownNames(values), problems, explain(outline, values, errors));
    return values;
  };
}
