import {
  SERVER_KEYS,
  TOOL_KEYS,
  type Manifest,
  type ManifestTool,
  type ServerKeys,
  type ToolKeys,
} from './types.js';

export const camelCase = (key: string): string =>
  key.replace(/_([a-z])/g, (_all, letter: string) => letter.toUpperCase());
export const snakeCase = (key: string): string =>
  key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

function asOptions<Keys>(source: Keys, keys: readonly (keyof Keys & string)[]): object {
  const given = keys.filter((key) => source[key] !== undefined);
  return Object.fromEntries(given.map((key) => [camelCase(key), source[key]]));
}

/** Converts a manifest's tool to the library API's camelCase definition. */
export function toToolDef(name: string, tool: ManifestTool): ToolKeys & { name: string; task: string } {
  return { ...asOptions(tool, TOOL_KEYS), name, task: tool.task ?? name };
}

/** Converts a manifest's top-level keys to the library API's options. */
export function toServerOptions(manifest: Manifest): ServerKeys {
  return asOptions(manifest, SERVER_KEYS);
}

/** The inverse of `toServerOptions`. */
export function toSettings(options: ServerKeys): Partial<Manifest> {
  return Object.fromEntries(SERVER_KEYS.map((key) => [key, options[camelCase(key) as keyof ServerKeys]]));
}
