import { CallError } from '../../../common/errors.js';
import { stringifyJson } from '../../../common/json.js';
import { closestMatch } from '../../../common/suggest.js';
import type { Path } from '../values.js';

const MAX_PROBLEMS = 10;
const MAX_LISTED = 50;
const MAX_CHARACTERS = 80;

export function shorten(text: string, length = MAX_CHARACTERS): string {
  // The cut may fall inside a surrogate pair.
  return text.length <= length ? text : `${text.slice(0, length).replace(/\p{Surrogate}$/u, '')}…`;
}

export function show(value: unknown): string {
  const bare = typeof value === 'number' || typeof value === 'bigint' || value === undefined;
  return shorten(bare ? String(value) : stringifyJson(value));
}

export function list(values: unknown[]): string {
  const shown = values.slice(0, MAX_LISTED).map(show).join(', ');
  return values.length > MAX_LISTED ? `${shown} and ${values.length - MAX_LISTED} more` : shown;
}

export function didYouMean(word: unknown, choices: unknown[]): string {
  if (typeof word !== 'string' || word.length > MAX_CHARACTERS) return '';
  const match = closestMatch(
    word,
    choices.filter((choice) => typeof choice === 'string'),
  );
  return match === undefined ? '' : ` Did you mean ${show(match)}?`;
}

/** One line of the error message. It starts with the argument's path, as in `filters[0].field`. */
export function problem(path: Path, text: string): string {
  const steps = path.map((key) =>
    typeof key === 'string' && /^[\w-]+$/.test(key) ? `.${shorten(key)}` : `[${show(key)}]`,
  );
  return `${steps.join('').replace(/^\./, '') || 'arguments'}: ${text}`;
}

/** Throws if there are problems. The sources are lazy, and are read only as far as the message needs. */
export function rejectIfProblems(...sources: Iterable<string>[]): void {
  const lines = new Set<string>();
  reading: for (const source of sources) {
    for (const line of source) if (lines.add(line).size > MAX_PROBLEMS) break reading;
  }
  if (lines.size === 0) return;
  const shown = [...lines].map((line, index) => `- ${index < MAX_PROBLEMS ? line : 'and more.'}`);
  throw new CallError(
    'invalid_arguments',
    `Nothing was started. Fix the arguments and call again:\n${shown.join('\n')}`,
  );
}
