import { tryOrUndefined } from '../../common/errors.js';
import { mapJson, parseJson, partOf, type Json, type JsonObject } from '../../common/json.js';
import type { SchemaIndex } from './schema-index.js';
import { kindOf, visit, type Path } from './values.js';

/** A copy of the arguments in which JSON sent as a string is parsed, where no string is allowed. */
export function convertStrings(index: SchemaIndex, given: JsonObject): JsonObject {
  // A parsed value is stored before its parts are visited, because it decides which branches of a union apply.
  const values = mapJson(given, (part) => part) as JsonObject;
  const convertParts = (parent: unknown, at: Path): void => {
    if (typeof parent !== 'object' || parent === null) return;
    for (const [key, part] of Array.isArray(parent) ? parent.entries() : Object.entries(parent)) {
      const path = [...at, key];
      if (typeof part === 'string' && !index.allows('string', path, values)) {
        const parsed = parse(part, path);
        if (parsed !== undefined && index.allows(kindOf(parsed), path, values)) {
          Object.defineProperty(parent, key, { value: parsed });
        }
      }
      convertParts(partOf(parent, key), path);
    }
  };
  convertParts(values, []);
  return values;
}

function parse(text: string, path: Path): Json | undefined {
  // `parseJson` alone would let a bare NaN in, and would overflow the stack on deep nesting.
  const plain = tryOrUndefined((): unknown => JSON.parse(text));
  if (plain === undefined) return undefined;
  visit(plain, path);
  return parseJson(text);
}
