import { existsSync, realpathSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { McpCeleryError } from '../common/errors.js';
import { isObject } from '../common/json.js';
import { diagnosticsError } from '../manifest/yaml/report.js';
import { changesTo, type Entry } from './entry.js';
import { Unparsable } from './file/format.js';
import type { Host } from './hosts.js';
import type { Launch } from './launch.js';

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
function manifestOf(entry: unknown): ServedManifest | undefined {
  if (!isObject(entry) || !Array.isArray(entry.args)) return undefined;
  const words = [entry.command, ...(entry.args as unknown[])].flatMap((it) =>
    String(it).split(/(?<=^--\w+)=/),
  );
  const program = words.slice(0, Math.max(0, words.indexOf('serve')));
  if (!program.some((word) => BRIDGE.test(word))) return undefined;
  const given = words.includes('--manifest') ? words[words.indexOf('--manifest') + 1] : 'tasks.yaml';
  if (!given) return undefined;
  if (program.some((word) => REMOTE_RUNNER.test(word))) return { given };
  const path = resolve(typeof entry.cwd === 'string' ? entry.cwd : '', given);
  if (existsSync(path)) return { given, real: realpathSync(path) };
  return { given, isDeleted: isAbsolute(given) && !VARIABLE.test(given) };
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
 * keeps its key.
 */
export function merge(
  file: string,
  text: string,
  host: Host,
  launch: Launch,
  name?: string,
): { text: string; key: string; notes: string[] } {
  const refuse = (problem: string, fix: string) =>
    new McpCeleryError(`${file}: ${problem}. Nothing was written: ${fix}.`);
  function object(value: unknown, what: string): Entry {
    if (value === undefined || isObject(value)) return value ?? {};
    throw refuse(`${what} must hold keys and values`, 'correct it, and run this again');
  }
  const servers = object(object(read(file, text, host), 'the file')[host.section], `"${host.section}"`);
  const servesThis = (key: string): boolean =>
    manifestOf(servers[key])?.real === realpathSync(launch.manifest);
  // Codex and Claude Code refuse other characters.
  const defaultKey = (name ?? launch.name).replace(/[^\w-]+/g, '-');
  const key = (name === undefined && [defaultKey, ...Object.keys(servers)].find(servesThis)) || defaultKey;

  const entry = object(Object.hasOwn(servers, key) ? servers[key] : undefined, `"${key}"`);
  const served = manifestOf(entry);
  // If the entry's manifest no longer exists, assume that it was moved here, and reuse the entry.
  const isTaken = served
    ? !served.isDeleted && !servesThis(key)
    : (entry.command ?? entry.url ?? entry.httpUrl);
  if (isTaken) {
    const problem = `"${key}" already ${served ? `serves ${served.given}` : 'names another server'}`;
    throw refuse(problem, 'remove that entry, or choose another name with --name');
  }
  object(entry.env, `"env" of "${key}"`);

  const { settings, notes } = changesTo(entry, host, launch);
  let merged = text;
  for (const [path, value] of settings) merged = host.format.set(merged, [host.section, key, ...path], value);
  return { text: merged, key, notes };
}
