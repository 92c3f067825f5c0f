import type { ErrorObject } from 'ajv';
import type { Problem } from '../common/errors.js';
import { closestMatch } from '../common/suggest.js';
import { fromPointer, type Path } from './path.js';
import { keysAt, otherKeysAt, typesOf, type SchemaNode } from './schema.js';
import { didYouMean, showKey, type Show } from './show.js';

const TYPE_WORDS: Record<string, string> = {
  string: 'a string',
  number: 'a number',
  integer: 'an integer',
  boolean: 'true or false',
  object: 'a mapping',
  array: 'a list',
};

/** Names from before Celery 4 that many settings files still use. */
const OLD_NAMES = new Map([
  ['default_queue', 'task_default_queue'],
  ['task_result_expires', 'result_expires'],
]);

/** What a schema allows, in words. */
export function allowedBy(node: SchemaNode): string {
  if (node.patternErrorMessage) return node.patternErrorMessage;
  if (node.enum)
    return `${node.enum.length > 1 ? 'one of ' : ''}${node.enum.map((item) => JSON.stringify(item)).join(', ')}`;
  if (node.minLength) return 'a non-empty string';
  if (node.minProperties) return 'a mapping with at least one entry';
  const bounds = [
    node.exclusiveMinimum === undefined ? '' : ` above ${node.exclusiveMinimum}`,
    node.minimum === undefined ? '' : ` from ${node.minimum}`,
    node.maximum === undefined ? '' : ` up to ${node.maximum}`,
  ].join('');
  return typesOf(node)
    .map((type) => (TYPE_WORDS[type] ?? type) + (type === 'number' || type === 'integer' ? bounds : ''))
    .join(' or ');
}

function unknownKey(key: string, parent: Path): string {
  const known = keysAt(parent);
  if (key.includes(':')) return 'unknown key; put a space after the colon';
  const bare = key.replace(/^celery_/i, '').toLowerCase();
  const name = OLD_NAMES.get(bare) ?? bare;
  const meant =
    closestMatch(name, [...known, ...otherKeysAt(parent)]) ??
    known.find((candidate) => candidate.startsWith(`${name}_`));
  if (meant) return `unknown key; did you mean "${meant}"?`;
  const homes: [Path, string][] = [
    [['celery'], 'under "celery"'],
    [[], 'at the top level'],
    [['tools', ''], 'in a tool'],
  ];
  for (const [home, where] of homes) {
    if (keysAt(home).includes(name)) return `unknown key here; did you mean "${name}" ${where}?`;
  }
  return `unknown key; the keys here are ${known.join(', ')}`;
}

function badToolName(name: string, allowed: string): string {
  const safe = name.replace(/[^A-Za-z0-9_-]+/g, '_');
  const short =
    safe.length > 40 ? (name.split('.').at(-1) ?? '').replace(/[^\w-]+/g, '_').slice(0, 40) : safe;
  const advice = /[A-Za-z0-9]/.test(short) ? `; call it "${short}" and set "task: ${showKey(name)}"` : '';
  return `a tool's name must be ${allowed}, so that every MCP host accepts it${advice}`;
}

/** Turns an error from the manifest's schema into a sentence. */
export function explain(error: ErrorObject, show: Show): Problem {
  const path = fromPointer(error.instancePath);
  const node = error.parentSchema as SchemaNode;
  const value = error.data;
  if (error.propertyName !== undefined) {
    return { path: [...path, error.propertyName], message: badToolName(error.propertyName, allowedBy(node)) };
  }
  if (error.keyword === 'additionalProperties') {
    const key = String(error.params.additionalProperty);
    return { path: [...path, key], message: unknownKey(key, path) };
  }
  if (error.keyword === 'enum' && error.schemaPath.includes('/patternProperties/')) {
    return { path, message: `is not supported. ${node.description}` };
  }
  if (error.keyword === 'required') {
    return { path: [...path, String(error.params.missingProperty)], message: 'is required' };
  }
  if (error.keyword === 'uniqueItems' && Array.isArray(value)) {
    const index = Math.max(Number(error.params.i), Number(error.params.j));
    const item = [...path, index];
    return { path: item, message: `${show(value[index], item)} is listed twice` };
  }
  if (path.join() === 'version' && Number.isInteger(value) && Number(value) > 1) {
    const message = `${show(value, path)} is newer than version 1, which this release reads; upgrade mcp-celery-bridge`;
    return { path, message };
  }
  let advice = didYouMean(value, node.enum?.map(String) ?? []);
  if (value === null && node.type === 'object' && !node.minProperties)
    advice = '; write {} if it has no keys';
  if (
    typeof value === 'string' &&
    /^\d+(?:\.\d+)?$/.test(value) &&
    /number|integer/.test(String(node.type))
  ) {
    advice = '; remove the quotes';
  }
  if (node.type === 'string' && ['number', 'boolean'].includes(typeof value)) advice = '; put it in quotes';
  return { path, message: `must be ${allowedBy(node)}, not ${show(value, path)}${advice}` };
}
