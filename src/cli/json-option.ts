import { InvalidArgumentError } from 'commander';
import { isObject, parseJson, type JsonObject } from '../common/json.js';

export function jsonObject(text: string): JsonObject {
  try {
    const value = parseJson(text);
    if (isObject(value)) return value;
  } catch {
    // Reported below.
  }
  throw new InvalidArgumentError(`It must be a JSON object, such as '{"key": "value"}'.`);
}
