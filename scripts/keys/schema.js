import { prose } from './definitions.js';

const SUBSCHEMA_KEYWORDS = ['items', 'additionalProperties'];
const SUBSCHEMA_MAP_KEYWORDS = ['properties', 'patternProperties'];

/**
 * @param {Record<string, import('./definitions.js').Key>} keys
 * @returns {Record<string, object>}
 */
const toSchemas = (keys) =>
  Object.fromEntries(Object.entries(keys).map(([name, key]) => [name, toSchema(key)]));

/** @param {string} names Separated by spaces. `worker_*` also matches `worker`. */
function patternOf(names) {
  const choices = names
    .split(' ')
    .map((name) => (name.endsWith('_*') ? `${name.slice(0, -2)}(_|$)` : `${name}$`));
  return `^(${choices.join('|')})`;
}

/**
 * @param {import('./definitions.js').Key} key
 * @returns {object}
 */
function toSchema(key) {
  const {
    $ref,
    description: _d,
    default_text: _t,
    library: _l,
    ts: _ts,
    ts_name: _n,
    other_keys: others,
    ...rest
  } = key;
  if (others) {
    const patterns = others.map(({ names, ...schema }) => [patternOf(names), schema]);
    Object.assign(rest, { patternProperties: Object.fromEntries(patterns) });
  }
  const keywords = Object.entries(rest).map(([name, value]) => {
    if (typeof value !== 'object' || value === null) return [name, value];
    if (SUBSCHEMA_KEYWORDS.includes(name)) return [name, toSchema(value)];
    return [name, SUBSCHEMA_MAP_KEYWORDS.includes(name) ? toSchemas({ ...value }) : value];
  });
  const description = prose(key).replaceAll('`', '');
  const own = { ...(description && { description }), ...Object.fromEntries(keywords) };
  if (!$ref) return own;
  const reference = { $ref: `#/definitions/${$ref}` };
  // Draft-07 ignores the siblings of a $ref.
  return Object.keys(own).length > 0 ? { ...own, allOf: [reference] } : reference;
}

/** @param {import('./definitions.js').Definitions} definitions */
export function jsonSchema(definitions) {
  const { manifest, ...others } = toSchemas(definitions);
  const schema = { $schema: 'http://json-schema.org/draft-07/schema#', ...manifest, definitions: others };
  return JSON.stringify(schema, undefined, 2);
}
