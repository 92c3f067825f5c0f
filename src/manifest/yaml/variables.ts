import type { Path } from '../path.js';
import { schemaAt, typesOf } from '../schema.js';

const VARIABLE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\})?/g;
const DECIMAL = /^[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?$/i;
const MALFORMED =
  'a variable is written ${NAME} or ${NAME:-default}, with none inside another; write $${ for a literal ${';

export interface Expansion {
  value: unknown;
  /** The variables that the text names. */
  names: string[];
  /** The names that have no default. */
  required: string[];
  errors: string[];
}

export const notSet = (name: string): string =>
  `the variable ${name} is not set; set it, or write \${${name}:-default}`;

function convert(text: string, path: Path): unknown {
  const types = typesOf(schemaAt(path));
  const word = text.trim().toLowerCase();
  if ((types.includes('number') || types.includes('integer')) && DECIMAL.test(word)) return Number(word);
  if (types.includes('boolean') && ['true', 'false', '1', '0'].includes(word))
    return word === 'true' || word === '1';
  return types.includes('null') && word === 'null' ? null : text;
}

/** Expands the variables in one string. A variable's value is never expanded again or parsed as YAML. */
export function expand(text: string, path: Path, env: NodeJS.ProcessEnv): Expansion {
  const names: string[] = [];
  const required: string[] = [];
  const errors = new Set<string>();
  let isWhole = false;
  const expanded = text.replace(VARIABLE, (match, name?: string, fallback?: string) => {
    if (match === '$${') return '${';
    if (name === undefined) {
      errors.add(MALFORMED);
      return match;
    }
    names.push(name);
    if (fallback === undefined) required.push(name);
    isWhole = match === text;
    const set = Object.hasOwn(env, name) ? env[name] : undefined;
    // As in a shell, the ":-" default also replaces a variable that is set but empty.
    const value = set || (fallback ?? set);
    if (value === undefined) errors.add(notSet(name));
    return value ?? match;
  });
  return { value: isWhole ? convert(expanded, path) : expanded, names, required, errors: [...errors] };
}
