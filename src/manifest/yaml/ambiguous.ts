import type { Problem } from '../../common/errors.js';
import type { Path } from '../path.js';

/**
 * What these strings mean in YAML 1.1 or Python. `true`, `false` and `null` are strings only when they come from a
 * variable.
 */
const MEANINGS: [RegExp, string][] = [
  [/^(yes|Yes|YES|on|On|ON|true|True|TRUE)$/, 'true'],
  [/^(no|No|NO|off|Off|OFF|false|False|FALSE)$/, 'false'],
  [/^(None|null)$/, 'null'],
];
const SENT_TO_TASK = /^(fixed|headers|workflow(\.(chain|group)\.\d+)*\.(args|kwargs|headers|each))\./;

/** Warns about an unquoted word that looks like a boolean or None, but reaches the task as a string. */
export function warnIfAmbiguous(value: unknown, path: Path, variables: string[]): Problem[] {
  if (typeof value !== 'string' || path[0] !== 'tools') return [];
  const intended = MEANINGS.find(([pattern]) => pattern.test(value))?.[1];
  if (!intended || !SENT_TO_TASK.test(path.slice(2).join('.'))) return [];
  const replacement =
    variables.length > 0 ? `${intended === 'null' ? intended : 'true or false'} itself` : intended;
  const problem =
    variables.length > 0
      ? `the value of ${variables.join(' and ')} is sent as a string`
      : `is sent as the string "${value}"`;
  const truthyNote = intended === 'true' ? '' : ', which is true in Python';
  return [
    {
      path,
      message: `${problem}${truthyNote}. Write ${replacement}, or put it in quotes if the string is meant.`,
    },
  ];
}
