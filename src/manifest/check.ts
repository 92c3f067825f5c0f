import type { Problem } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { checkShape } from './shape.js';
import { showValue, type Show } from './format.js';
import { checkToolRules } from './rules/tool-rules.js';
import { camelCase, snakeCase } from './tools.js';
import type { ToolKeys } from './types.js';

/** Checks parsed data against the manifest's JSON Schema and the rules for tools. */
export function checkManifest(manifest: unknown, show: Show): Problem[] {
  const tools = isObject(manifest) && isObject(manifest.tools) ? Object.entries(manifest.tools) : [];
  return [
    ...checkShape(manifest, show),
    ...tools.flatMap(([name, tool]) => checkToolRules(tool, ['tools', name], show)),
  ];
}

function definedEntries(options: object): [string, unknown][] {
  return Object.entries(options).filter(([, value]) => value !== undefined);
}

/** Applies the manifest's rules to a tool from the library API. Paths are a manifest's: `tools.NAME.time_limit`. */
export function checkTool({ name, ...options }: ToolKeys & { name?: string }): Problem[] {
  if (typeof name !== 'string') {
    return [{ path: ['tools'], message: `a tool's name must be a string, not ${showValue(name, [])}` }];
  }
  const entries = definedEntries(options);
  const tool = Object.fromEntries(entries.map(([key, value]) => [snakeCase(key), value]));
  const problems = checkManifest({ tools: { [name]: tool } }, showValue);
  if (options.task === undefined && !options.workflow)
    problems.push({ path: ['tools', name, 'task'], message: 'is required' });
  // A snake_case key passes the checks above, but the library API would ignore it.
  for (const [key] of entries) {
    if (key === camelCase(key) || problems.some(({ path }) => path[2] === key)) continue;
    problems.push({ path: ['tools', name, key], message: `unknown key; did you mean "${camelCase(key)}"?` });
  }
  return problems;
}

/** Applies the manifest's rules to settings from the library API, where tools are registered later. */
export function checkSettings(settings: object): Problem[] {
  const manifest = Object.fromEntries(definedEntries(settings));
  if (isObject(manifest.celery)) manifest.celery = Object.fromEntries(definedEntries(manifest.celery));
  return checkManifest(manifest, showValue).filter(({ path }) => 'tools' in manifest || path[0] !== 'tools');
}
