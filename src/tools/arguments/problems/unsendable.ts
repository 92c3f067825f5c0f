import { isUnsafeInteger } from '../../../common/json.js';
import { typesOf } from '../keywords.js';
import type { SchemaIndex } from '../schema-index.js';
import { visit, type Path } from '../values.js';
import { problem, show } from './format.js';

const LONE_SURROGATE = /\p{Surrogate}/u;
/** From here up JavaScript writes a number with an exponent, so it is clearly a float and not a rounded integer. */
const MIN_EXPONENT_NOTATION = 1e21;

/** Finds what cannot reach Python intact, whatever the schema says. Throws on deep nesting. */
export function findUnsendable(
  index: SchemaIndex,
  values: unknown,
): { problems: string[]; hasBigints: boolean } {
  const flaws: { path: Path; part: unknown; flaw: string }[] = [];
  let hasBigints = false;
  visit(values, [], (part, path) => {
    hasBigints ||= typeof part === 'bigint';
    const key = path.at(-1);
    if (typeof key === 'string' && LONE_SURROGATE.test(key)) {
      flaws.push({ path, part: key, flaw: 'the name holds a lone surrogate; send well-formed Unicode' });
    }
    const flaw = flawOf(part);
    if (flaw) flaws.push({ path, part, flaw });
  });
  const isFloat = (part: unknown, path: Path) =>
    isUnsafeInteger(part) &&
    Math.abs(part) >= MIN_EXPONENT_NOTATION &&
    index.at(path, values).some((schema) => typesOf(schema).includes('number'));
  const problems = flaws
    .filter(({ part, path }) => !isFloat(part, path))
    .map(({ path, part, flaw }) => problem(path, `got ${show(part)}; ${flaw}.`));
  return { problems, hasBigints };
}

function flawOf(part: unknown): string | undefined {
  if (part === undefined) return 'expected a JSON value';
  if (typeof part === 'string' && LONE_SURROGATE.test(part))
    return 'it holds a lone surrogate; send well-formed Unicode';
  if (isUnsafeInteger(part))
    return 'an integer this large may have been rounded; send its digits as a string';
  if (typeof part === 'number' && !Number.isFinite(part)) return 'expected a finite number';
  // This limit also stays below the 4,300 digits past which Python cannot parse the message at all.
  if (typeof part === 'bigint' && !Number.isFinite(Number(part)))
    return 'expected a number of at most 308 digits';
  return undefined;
}
