import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { readManifest } from '../manifest/read.js';
import { OVERRIDES, type VariableUse } from '../manifest/yaml/values.js';
import { DEFAULT_NAME } from '../server/options.js';
import { DEFAULT_MAX_WAIT } from '../tools/replies/render.js';
import { variablesFor, type Variable } from './variables.js';

/** How any client starts the bridge for one manifest. */
export interface Launch {
  name: string;
  manifest: string;
  command: string;
  args: string[];
  variables: Variable[];
  /** The longest that a call waits, in seconds. */
  maxWait: number;
  /** The call timeout that a client should use, in seconds. */
  timeout: number;
  warnings: string[];
}

/** Added to `max_wait` for the work before and after the wait, such as connecting to a slow broker. */
const TIMEOUT_MARGIN_SECONDS = 45;
const UV_CACHE = /[\\/](archive|environments|builds)-v\d+[\\/]/;
const NPX_CACHE = /[\\/]_npx[\\/]/;

function bridgeCommand(env: NodeJS.ProcessEnv): { command: string; args: string[]; warnings: string[] } {
  const cacheWarning = (path: string, cache: string, fix: string): string[] => [
    `Install the bridge with \`${fix}\`, and run this again. ${path} is in ${cache}'s cache, which may be cleaned.`,
  ];
  // Do not resolve symlinks: the real interpreter is outside the virtualenv.
  const python = env.MCP_CELERY_LAUNCHER_PYTHON && resolve(env.MCP_CELERY_LAUNCHER_PYTHON);
  if (python) {
    const warnings = UV_CACHE.test(python) ? cacheWarning(python, 'uv', 'uv tool install') : [];
    return { command: python, args: ['-m', 'mcp_celery_bridge'], warnings };
  }
  const script = realpathSync(process.argv[1]!);
  const warnings = NPX_CACHE.test(script) ? cacheWarning(script, 'npx', 'npm install -g') : [];
  return { command: process.execPath, args: [script], warnings };
}

export function launchFor(file: string, env: NodeJS.ProcessEnv): Launch {
  const uses: VariableUse[] = [];
  const manifest = readManifest(file, {
    // The client may not have these variables, so read the manifest's own values.
    env: { ...env, [OVERRIDES.broker_url]: undefined, [OVERRIDES.result_backend]: undefined },
    onVariables: (found) => uses.push(...found),
  });
  const { command, args, warnings } = bridgeCommand(env);
  const maxWait = manifest.max_wait ?? DEFAULT_MAX_WAIT;
  return {
    name: manifest.name ?? DEFAULT_NAME,
    manifest: resolve(file),
    command,
    args: [...args, 'serve', '--manifest', resolve(file)],
    variables: variablesFor(manifest, uses, env),
    maxWait,
    timeout: Math.ceil(maxWait) + TIMEOUT_MARGIN_SECONDS,
    warnings,
  };
}
