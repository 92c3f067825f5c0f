import type { AsyncToolDef } from '../jobs/tool.js';
import type { ManifestTool } from './types.js';

export const camelCase = (key: string): string =>
  key.replace(/_([a-z])/g, (_all, letter: string) => letter.toUpperCase());
export const snakeCase = (key: string): string =>
  key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** A manifest's tool in the library's terms. `exposure` chooses the strategy instead, and `injected` is for `init`. */
export function toToolDef(name: string, tool: ManifestTool): AsyncToolDef {
  const options = Object.entries(tool)
    .filter(([key]) => key !== 'exposure' && key !== 'injected')
    .map(([key, value]): [string, unknown] => [camelCase(key), value]);
  return { ...Object.fromEntries(options), name, task: tool.task ?? name };
}
