import type { Problem } from '../../common/errors.js';
import type { Path } from '../path.js';

const MAX_DEPTH = 100;

/** Finds values that JSON cannot represent. An `undefined` property is allowed, because serializing omits it. */
export function checkJsonData(value: unknown, path: Path, ancestors: unknown[] = []): Problem[] {
  const refuse = (what: string): Problem[] => [{ path, message: `must be JSON data, not ${what}` }];
  if (typeof value === 'number') return Number.isFinite(value) ? [] : refuse(String(value));
  if (value === null || ['string', 'boolean', 'bigint'].includes(typeof value)) return [];
  if (typeof value !== 'object') return refuse(value === undefined ? 'undefined' : `a ${typeof value}`);
  if (ancestors.includes(value)) return refuse('a value that contains itself');
  if (ancestors.length > MAX_DEPTH) return refuse(`a value nested more than ${MAX_DEPTH} deep`);
  const inside = [...ancestors, value];
  if (Array.isArray(value))
    return Array.from(value, (item, index) => checkJsonData(item, [...path, index], inside)).flat();
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind !== 'Object') return refuse(`an instance of ${kind}`);
  return Object.entries(value).flatMap(([key, item]) =>
    item === undefined ? [] : checkJsonData(item, [...path, key], inside),
  );
}
