import { closestMatch } from '../common/suggest.js';
import type { Path } from './path.js';

/** Formats the value at a path for an error message, without revealing secrets. */
export type Show = (value: unknown, path: Path) => string;

const SECRET_KEY =
  /pass|pwd|token|secret|auth|^(operators|headers|fixed)$|credential|private|api_?key|dsn|ur[li]$|backend$/i;
const MAX_SHOWN_CHARS = 60;

export const showValue: Show = (value, path) => {
  if (value === null || value === undefined) return 'an empty value';
  if (value === '') return 'an empty string';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list';
  if (typeof value === 'object') return Object.keys(value).length === 0 ? 'an empty mapping' : 'a mapping';
  // Skip the tool's name: a tool called "refresh_token" does not make its options secret.
  const keys = path[0] === 'tools' ? path.slice(2) : path;
  if (keys.some((key) => SECRET_KEY.test(String(key)))) return `a ${typeof value} (not shown)`;
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean')
    return String(value);
  if (typeof value !== 'string') return `a ${typeof value}`;
  // `redact` needs a well-formed URL, and an invalid value may not be one.
  if (/:\/\/|:.*@/s.test(value)) return 'a URL';
  return JSON.stringify(value.slice(0, MAX_SHOWN_CHARS)) + (value.length > MAX_SHOWN_CHARS ? '...' : '');
};

/** Hides what follows ":" or "=" in a key. YAML reads `password:secret`, with no space, as one key. */
export function showKey(key: string | number): string {
  return JSON.stringify(String(key).replace(/([:=]).+/s, '$1...')).slice(1, -1);
}

export function didYouMean(word: unknown, candidates: string[]): string {
  const match = typeof word === 'string' ? closestMatch(word, candidates) : undefined;
  return match === undefined ? '' : `; did you mean "${match}"?`;
}
