import type { ErrorObject } from 'ajv';
import type { Problem } from '../common/errors.js';
import { closestMatch } from '../common/suggest.js';
import { fromPointer, type Path } from './path.js';
import { keysAt, unusedKeysAt, typesOf, type SchemaNode } from './schema.js';
import { didYouMean, showKey, type Show } from './format.js';
import { validateManifest } from './validators.cjs';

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

/** Describes the values that a schema allows, such as "an integer from 1". */
export function describeAllowed(node: SchemaNode): string {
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
  const unprefixed = key.replace(/^celery_/i, '').toLowerCase();
  const name = OLD_NAMES.get(unprefixed) ?? unprefixed;
  const suggestion =
    closestMatch(name, [...known, ...unusedKeysAt(parent)]) ??
    known.find((candidate) => candidate.startsWith(`${name}_`));
  if (suggestion) return `unknown key; did you mean "${suggestion}"?`;
  const sections: [Path, string][] = [
    [['celery'], 'under "celery"'],
    [[], 'at the top level'],
    [['tools', ''], 'in a tool'],
  ];
  for (const [section, where] of sections) {
    if (keysAt(section).includes(name)) return `unknown key here; did you mean "${name}" ${where}?`;
  }
  return `unknown key; the keys here are ${known.join(', ')}`;
}

function badToolName(name: string, allowed: string): string {
  const safe = name.replace(/[^A-Za-z0-9_-]+/g, '_');
  const short =
    safe.length > 40 ? (name.split('.').at(-1) ?? '').replace(/[^\w-]+/g, '_').slice(0, 40) : safe;
  const hint = /[A-Za-z0-9]/.test(short) ? `; call it "${short}" and set "task: ${showKey(name)}"` : '';
  return `a tool's name must be ${allowed}, so that every MCP host accepts it${hint}`;
}

/** Turns an error from the manifest's schema into a sentence. */
function toProblem(error: ErrorObject, show: Show): Problem {
  const path = fromPointer(error.instancePath);
  const node = error.parentSchema as SchemaNode;
  const value = error.data;
  if (error.propertyName !== undefined) {
    return {
      path: [...path, error.propertyName],
      message: badToolName(error.propertyName, describeAllowed(node)),
    };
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
  let hint = didYouMean(value, node.enum?.map(String) ?? []);
  if (value === null && node.type === 'object' && !node.minProperties) hint = '; write {} if it has no keys';
  const isQuotedNumber = typeof value === 'string' && /^\d+(?:\.\d+)?$/.test(value);
  if (isQuotedNumber && /number|integer/.test(String(node.type))) hint = '; remove the quotes';
  if (node.type === 'string' && ['number', 'boolean'].includes(typeof value)) hint = '; put it in quotes';
  return { path, message: `must be ${describeAllowed(node)}, not ${show(value, path)}${hint}` };
}

/** Checks a manifest against manifest.schema.json. */
export function checkShape(manifest: unknown, show: Show): Problem[] {
  if (validateManifest(manifest)) return [];
  const problems = (validateManifest.errors ?? [])
    .filter(({ keyword }) => keyword !== 'propertyNames')
    .map((error) => toProblem(error, show));
  // A value that violates two keywords gets the same message twice, because a message lists every constraint.
  return [...new Map(problems.map((problem) => [JSON.stringify(problem), problem])).values()];
}
