import { closestMatch } from '../common/suggest.js';
import type { Path } from './path.js';

/** Puts the value at a path into words that are safe to print. */
export type Show = (value: unknown, path: Path) => string;

const SECRET_KEY = /pass|pwd|token|secret|auth|^operators$|credential|private|api_?key|dsn|ur[li]$|backend$/i;
const MAX_SHOWN = 60;

export const showValue: Show = (value, path) => {
  if (value === null || value === undefined) return 'an empty value';
  if (value === '') return 'an empty string';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list';
  if (typeof value === 'object') return Object.keys(value).length === 0 ? 'an empty mapping' : 'a mapping';
  // A tool may be called "refresh_token" without making its options secrets.
  const keys = path[0] === 'tools' ? path.slice(2) : path;
  if (keys.some((key) => SECRET_KEY.test(String(key)))) return `a ${typeof value} (not shown)`;
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean')
    return String(value);
  if (typeof value !== 'string') return `a ${typeof value}`;
  // Redaction relies on a URL being well formed, and a value that is reported as a mistake may not be.
  if (/:\/\/|:.*@/s.test(value)) return 'a URL';
  return JSON.stringify(value.slice(0, MAX_SHOWN)) + (value.length > MAX_SHOWN ? '...' : '');
};

/** With the space after its colon missing, `key:value` is read as one key, secret and all. */
export function showKey(key: string | number): string {
  return JSON.stringify(String(key).replace(/([:=]).+/s, '$1...')).slice(1, -1);
}

export function didYouMean(word: unknown, candidates: string[]): string {
  const meant = typeof word === 'string' ? closestMatch(word, candidates) : undefined;
  return meant === undefined ? '' : `; did you mean "${meant}"?`;
}
