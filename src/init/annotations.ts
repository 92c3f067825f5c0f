import type { Json, JsonObject } from '../common/json.js';

/** Splits Python source at each `separator` that is outside all brackets and quotes. */
function splitTopLevel(text: string, separator: string): string[] {
  const parts = [''];
  let depth = 0;
  for (const [token] of text.matchAll(/'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|./gs)) {
    if ('[({<'.includes(token)) depth++;
    if ('])}>'.includes(token)) depth--;
    if (token === separator && depth === 0) parts.push('');
    else parts[parts.length - 1] += token;
  }
  return parts.map((part) => part.trim()).filter(Boolean);
}

const unquoted = (text: string): string => text.replace(/^(['"])(.*)\1$/s, '$2');

const SIMPLE_TYPES = new Map<string, JsonObject>(
  Object.entries<JsonObject>({
    int: { type: 'integer' },
    float: { type: 'number' },
    str: { type: 'string' },
    bool: { type: 'boolean' },
    none: { type: 'null' },
    nonetype: { type: 'null' },
    dict: { type: 'object' },
    mapping: { type: 'object' },
    datetime: { type: 'string', format: 'date-time' },
    date: { type: 'string', format: 'date' },
    uuid: { type: 'string', format: 'uuid' },
    decimal: { type: 'string' },
  }),
);

function union(members: (JsonObject | undefined)[]): JsonObject | undefined {
  return members.every((member) => member !== undefined) ? { anyOf: members } : undefined;
}

function literal(text: string): Json | undefined {
  if (/^-?\d{1,15}$/.test(text)) return Number(text);
  return /^(['"])[^\\]*\1$/.test(text) ? unquoted(text) : undefined;
}

/** The schema for an annotation's `repr`. Undefined for a type that cannot be known from its name. */
export function schemaOf(annotation: string): JsonObject | undefined {
  const text = unquoted(annotation).replace(/^<class '(.*)'>$/, '$1');
  const members = splitTopLevel(text, '|');
  if (members.length > 1) return union(members.map(schemaOf));
  const [, name = '', inner = ''] = /^(?:\w+\.)*(\w+)(?:\[(.*)\])?$/s.exec(text) ?? [];
  const [kind, parameters] = [name.toLowerCase(), splitTopLevel(inner, ',')];
  if (kind === 'optional' || kind === 'union')
    return union([...parameters, ...(kind === 'optional' ? ['None'] : [])].map(schemaOf));
  if (kind === 'literal') {
    const values = parameters.map(literal);
    return values.length > 0 && values.every((value) => value !== undefined) ? { enum: values } : undefined;
  }
  if (!['list', 'sequence', 'set', 'tuple'].includes(kind)) return SIMPLE_TYPES.get(kind);
  const items = parameters.length === 1 && kind !== 'tuple' && schemaOf(parameters[0]!);
  return { type: 'array', ...(items && { items }) };
}

/** Parses the `repr` of a function's `__annotations__`. */
export function parametersIn(text: string): [name: string, annotation: string][] {
  return splitTopLevel(text.slice(1, -1), ',').flatMap((entry) => {
    const [, name, annotation] = /^'([^']+)': (.*)$/s.exec(entry) ?? [];
    return name && annotation && name !== 'return' && name !== 'self'
      ? [[name, annotation] as [string, string]]
      : [];
  });
}
