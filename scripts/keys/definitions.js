import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { root } from '../lib/paths.js';

/**
 * JSON Schema in which `$ref` is a definition's bare name and `description` is Markdown, with five more keywords.
 * @typedef {object} Key
 * @property {string} [default_text] A default that is not one value, in words.
 * @property {false} [library] Set if the library API has no option for this key.
 * @property {{ names: string, description: string, enum?: unknown[] }[]} [other_keys] Keys that have no effect.
 * @property {string} [ts] The TypeScript type, to override the one derived from the schema.
 * @property {string} [ts_name] The name of a definition's TypeScript type.
 * @property {string} [$ref]
 * @property {string} [description]
 * @property {unknown} [default]
 * @property {string | string[]} [type]
 * @property {unknown[]} [enum]
 * @property {{ const: unknown }} [not]
 * @property {Key} [items]
 * @property {Record<string, Key>} [properties]
 * @property {Key | boolean} [additionalProperties]
 * @property {string[]} [required]
 * @typedef {Record<string, Key>} Definitions
 */

const FOLDER = join(root, 'src', 'manifest', 'keys');

/** @returns {Definitions} */
export function readDefinitions() {
  const files = readdirSync(FOLDER).sort();
  return Object.assign({}, ...files.map((file) => parse(readFileSync(join(FOLDER, file), 'utf8'))));
}

/**
 * @param {Definitions} definitions
 * @param {string} name
 */
export function definition(definitions, name) {
  const found = definitions[name];
  if (!found) throw new Error(`Nothing in src/manifest/keys defines "${name}".`);
  return found;
}

/**
 * A key's meaning and its default in words, with Markdown links removed, for use outside the docs.
 * @param {Key} key
 */
export function prose({ description, default_text: fallback }) {
  const text = [description, fallback && `Default: ${fallback}.`].filter(Boolean).join(' ');
  return text.replace(/\[([^\]]+)\]\([^)]+\)/g, '$1');
}
