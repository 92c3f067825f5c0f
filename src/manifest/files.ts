import { accessSync, constants, existsSync } from 'node:fs';
import { isAbsolute, resolve } from 'node:path';
import { isObject, mapValues } from '../common/json.js';
import { unquote } from '../common/text.js';
import type { Manifest } from './types.js';

const TLS_FILE = '(?:ssl[_-]?)?(?:ca_certs|certfile|keyfile)|ssl[_-]?(?:rootcert|ca|cert|key)';
const TLS_FILE_KEY = new RegExp(`^(?:${TLS_FILE})$`);
const TLS_FILE_IN_URL = new RegExp(`(?<=[?&](?:${TLS_FILE})=)[^&;#]+`, 'g');

/** Resolves `path` against `folder`. Undefined if the working directory has the file, or `folder` does not. */
function findInFolder(path: string, folder: string, mode = constants.F_OK): string | undefined {
  if (existsSync(path)) return undefined;
  try {
    accessSync(resolve(folder, path), mode);
    return resolve(folder, path);
  } catch {
    return undefined;
  }
}

function resolveTlsPaths(value: unknown, folder: string, key = ''): unknown {
  if (Array.isArray(value)) return value.map((item) => resolveTlsPaths(item, folder));
  if (isObject(value)) return mapValues(value, (item, name) => resolveTlsPaths(item, folder, name));
  if (typeof value !== 'string' || value === '') return value;
  if (TLS_FILE_KEY.test(key)) return findInFolder(value, folder) ?? value;
  return value.replace(TLS_FILE_IN_URL, (path) => {
    // To libpq, "system" means the system's CA store, not a file.
    const found = path !== 'system' && findInFolder(unquote(path), folder);
    return found ? encodeURIComponent(found) : path;
  });
}

/** The SQLite path in a `state_url`, if that path is relative. */
export function relativeLedger(url = ''): string | undefined {
  const path = /^sqlite:\/\/\/(.+)/.exec(url)?.[1];
  return path && !isAbsolute(path) ? path : undefined;
}

/**
 * Resolves relative TLS and ledger paths. A host chooses the working directory, so a file that is missing there is
 * looked up in the manifest's `folder`. A new ledger is still created in the working directory, because the
 * manifest's folder may be read-only.
 */
export function resolveFilePaths<T extends Manifest>(manifest: T, folder: string): T {
  const { celery, state_url: url } = manifest;
  const relative = relativeLedger(url);
  const ledger = relative && findInFolder(relative, folder, constants.W_OK);
  return {
    ...manifest,
    celery: resolveTlsPaths(celery, folder),
    ...(url && { state_url: ledger ? `sqlite:///${ledger}` : resolveTlsPaths(url, folder) }),
  };
}
