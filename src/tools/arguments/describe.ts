// Codex removes defaults, formats, patterns and bounds from a schema, so a model learns them only from descriptions.
import { isObject, stringifyJson, type ObjectSchema } from '../../common/json.js';
import { joinSentences } from '../../common/text.js';
import { mapChildren } from '../../manifest/schemas/subschemas.js';

const BOUNDS: Record<string, (bound: string) => string> = {
  minimum: (bound) => `min ${bound}`,
  exclusiveMinimum: (bound) => `above ${bound}`,
  maximum: (bound) => `max ${bound}`,
  exclusiveMaximum: (bound) => `below ${bound}`,
  multipleOf: (bound) => `multiple of ${bound}`,
  minLength: (bound) => `min length ${bound}`,
  maxLength: (bound) => `max length ${bound}`,
  minItems: (bound) => `min items ${bound}`,
  maxItems: (bound) => `max items ${bound}`,
};
/** A model does not send an empty string unprompted. */
const NEEDLESS_BOUNDS = ['min length 0', 'min length 1', 'min items 0'];
/** Under these keywords a schema is a condition, and not what to send. */
const CONDITIONS = ['not', 'if'];
/** Such as "default 20", "defaults to 20" or "20 by default". */
const STATED_DEFAULT = /\bdefaults?\b(?: to| is|:)? *[^\s,;]+|[^\s,;]+ (?:by |\()default\b/gi;
const MAX_DEFAULT_CHARS = 80;

const STATES_A_BOUND =
  /\b(max|min|most|least|up to|between|than|above|below|or (more|less|fewer))|\d ?(-|–|to|\.\.) ?-?\d|[<>≤≥]/i;

/** Whether the text has this value as a whole word or number. */
function mentions(text: string, value: string): boolean {
  const escaped = value.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(`(?<![\\w.])${escaped}(?!\\w|\\.\\d)`, 'i').test(text);
}

function defaultNote({ default: value }: ObjectSchema, description: string): string[] {
  if (value === undefined || value === null) return [];
  const json = stringifyJson(value);
  const isStated =
    /default/i.test(description) && mentions(description, typeof value === 'string' ? value : json);
  return isStated || json.length > MAX_DEFAULT_CHARS ? [] : [`default ${json}`];
}

function boundNotes(schema: ObjectSchema, description: string): string[] {
  // A number in the description counts as a bound only beside a word or a sign that says so.
  const rest = STATES_A_BOUND.test(description) ? description.replace(STATED_DEFAULT, '') : '';
  return Object.entries(BOUNDS)
    .filter(([keyword]) => ['number', 'bigint'].includes(typeof schema[keyword]))
    .filter(([keyword]) => !mentions(rest, String(schema[keyword])))
    .map(([keyword, note]) => note(String(schema[keyword])))
    .filter((note) => !NEEDLESS_BOUNDS.includes(note));
}

function notesOn(schema: ObjectSchema, description: string): string[] {
  const { format, pattern } = schema;
  // "The start date" does not say how to write a date, so only the word "format" or a sample counts.
  const statesFormat = (name: string): boolean =>
    /YYYY|ISO ?8601|RFC ?\d/i.test(description) ||
    (mentions(description, name) && (!/date|time|duration/.test(name) || /format/i.test(description)));
  return [
    ...(typeof format === 'string' && !statesFormat(format) ? [`format ${format}`] : []),
    ...boundNotes(schema, description),
    ...defaultNote(schema, description),
    ...(typeof pattern === 'string' && !description.includes(pattern) ? [`pattern /${pattern}/`] : []),
  ];
}

/** The schema with each default, format, pattern and bound added to the description beside it, unless it is there. */
export function withDescribedConstraints(schema: ObjectSchema): ObjectSchema {
  const copy = mapChildren(schema, (child, keyword) =>
    isObject(child) && !CONDITIONS.includes(keyword) ? withDescribedConstraints(child) : child,
  );
  const description = typeof schema.description === 'string' ? schema.description : '';
  const notes = notesOn(schema, description).join(', ');
  if (!notes) return copy;
  return {
    ...copy,
    description: joinSentences(description, `${notes.charAt(0).toUpperCase()}${notes.slice(1)}.`),
  };
}
