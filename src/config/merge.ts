import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { McpCeleryError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { diagnosticsError } from '../manifest/yaml/report.js';
import { changesTo, commandLineOf, type Entry } from './entry.js';
import { Unparsable } from './file/format.js';
import type { Host } from './hosts.js';
import type { Launch, Remote } from './launch.js';

const BRIDGE = /mcp[-_]celery|cli[\\/]main\.js/;
/** Commands that run the bridge on another file system, where the manifest's path cannot be checked. */
const REMOTE_RUNNER =
  /(^|[\\/])((docker|podman)(-compose)?|nerdctl|finch|container|apptainer|singularity|kubectl|oc|ssh|wsl)(\.exe)?$/i;
const VARIABLE = /\$[{\w]|%\w+%|^~/;

interface ServedManifest {
  /** The path as written in the entry. */
  given: string;
  /** The real path, if the file exists on this machine. */
  real?: string;
  isDeleted?: boolean;
}

/** The manifest that an entry serves over stdio. Undefined if the entry does not run the bridge. */
function manifestOf(entry: unknown, { projectFolder }: Host): ServedManifest | undefined {
  if (!isObject(entry)) return undefined;
  const words = commandLineOf(entry).flatMap((word) => word.split(/(?<=^--\w+)=/));
  const program = words.slice(0, Math.max(0, words.indexOf('serve')));
  if (!program.some((word) => BRIDGE.test(word))) return undefined;
  const given = words.includes('--manifest') ? words[words.indexOf('--manifest') + 1] : 'tasks.yaml';
  if (!given) return undefined;
  if (program.some((word) => REMOTE_RUNNER.test(word))) return { given };
  const expanded = (path: string) =>
    projectFolder ? path.replace(projectFolder, () => process.cwd()) : path;
  const path = resolve(typeof entry.cwd === 'string' ? expanded(entry.cwd) : '', expanded(given));
  if (existsSync(path)) return { given, real: realpathSync(path) };
  return { given, isDeleted: isAbsolute(given) && !VARIABLE.test(given) };
}

function serves(entry: unknown, host: Host, bridge: Launch | Remote): boolean {
  if ('url' in bridge) return isObject(entry) && (entry.url ?? entry.httpUrl) === bridge.url;
  return manifestOf(entry, host)?.real === realpathSync(bridge.manifest);
}

function read(file: string, text: string, { format }: Host): unknown {
  try {
    return format.read(text);
  } catch (error) {
    if (!(error instanceof Unparsable)) throw error;
    const message = `${error.message}. Nothing was written: correct the file there, and run this again.`;
    throw diagnosticsError(file, text, [{ offset: error.offset, message }]);
  }
}

/**
 * Merges the bridge's entry into the text of a host's file. Without `name`, an existing entry for this manifest
 * or URL keeps its key.
 */
export function merge(
  file: string,
  text: string,
  host: Host,
  bridge: Launch | Remote,
  name?: string,
): { text: string; key: string; notes: string[] } {
  const refuse = (problem: string, fix: string) =>
    new McpCeleryError(`${file}: ${problem}. Nothing was written: ${fix}.`);
  function object(value: unknown, what: string): Entry {
    if (value === undefined || isObject(value)) return value ?? {};
    throw refuse(`${what} must hold keys and values`, 'correct it, and run this again');
  }
  const servers = object(object(read(file, text, host), 'the file')[host.section], `"${host.section}"`);
  const servesThis = (key: string): boolean => serves(servers[key], host, bridge);
  // Codex and Claude Code refuse other characters.
  const defaultKey = name ?? bridge.name.replace(host.forbidsUnderscore ? /[^a-z\d-]+/gi : /[^\w-]+/g, '-');
  const key = (name === undefined && [defaultKey, ...Object.keys(servers)].find(servesThis)) || defaultKey;

  const entry = object(Object.hasOwn(servers, key) ? servers[key] : undefined, `"${key}"`);
  const served = manifestOf(entry, host);
  // If the entry's manifest no longer exists, assume that it was moved here, and reuse the entry.
  const isMoved = served?.isDeleted && !('url' in bridge);
  if ((entry.command ?? entry.url ?? entry.httpUrl) && !isMoved && !servesThis(key)) {
    const problem = `"${key}" already ${served ? `serves ${served.given}` : 'names another server'}`;
    throw refuse(problem, 'remove that entry, or choose another name with --name');
  }
  for (const table of ['env', 'headers']) object(entry[table], `"${table}" of "${key}"`);
  const isRelative = !('url' in bridge) && !host.projectFolder && !isAbsolute(bridge.args.at(-1)!);
  if (isRelative && entry.cwd !== undefined)
    throw refuse(
      `"${key}" has a cwd, which would move the manifest's path`,
      'remove it, or leave out --portable',
    );

  const { settings, notes } = changesTo(entry, host, { ...bridge, name: key });
  if (host.forbidsUnderscore && key.includes('_'))
    notes.push(`Rename "${key}" to have no "_". With one, ${host.title}'s policies can miss its tools.`);
  let merged = text;
  for (const [path, value] of settings) merged = host.format.set(merged, [host.section, key, ...path], value);
  return { text: merged, key, notes };
}
