import { parseJson, type Json, type JsonObject } from '../../common/json.js';
import type { SchemaIndex } from './schema-index.js';
import { kindOf, mapParts, partOf, visit, type Path } from './values.js';

/** A copy of the arguments in which JSON sent as a string is parsed, where no string is allowed. */
export function convertStrings(outline: SchemaIndex, given: JsonObject): JsonObject {
  // Each parsed value is put in place before its parts are looked at: it decides which branches apply.
  const values = copy(given) as JsonObject;
  const convertParts = (parent: unknown, at: Path): void => {
    if (typeof parent !== 'object' || parent === null) return;
    for (const [key, part] of Array.isArray(parent) ? parent.entries() : Object.entries(parent)) {
      const path = [...at, key];
      if (typeof part === 'string' && !outline.allows('string', path, values)) {
        const parsed = parse(part, path);
        if (parsed !== undefined && outline.allows(kindOf(parsed), path, values)) {
          Object.defineProperty(parent, key, { value: parsed });
        }
      }
      convertParts(partOf(parent, key), path);
    }
  };
  convertParts(values, []);
  return values;
}

function copy(value: Json): Json {
  return mapParts(value, copy);
}

function parse(text: string, path: Path): Json | undefined {
  let plain: unknown;
  try {
    // `parseJson` alone would let a bare NaN in, and would overflow the stack on deep nesting.
    plain = JSON.parse(text);
  } catch {
    return undefined;
  }
  visit(plain, path);
  return parseJson(text);
}
