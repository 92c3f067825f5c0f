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
  /** The longest that a call is held, in seconds. */
  maxWait: number;
  /** The seconds that a client should allow a call. */
  timeout: number;
  warnings: string[];
}

/** For what a call does before and after its hold, such as connecting to a slow broker. */
const MARGIN = 45;
const UV_CACHE = /[\\/](archive|environments|builds)-v\d+[\\/]/;
const NPX_CACHE = /[\\/]_npx[\\/]/;

function program(env: NodeJS.ProcessEnv): { command: string; args: string[]; warnings: string[] } {
  const fleeting = (path: string, cache: string, fix: string): string[] => [
    `${path} is in ${cache}'s cache, which may be cleaned. Install the bridge with \`${fix}\`, and run this again.`,
  ];
  // Not its real path: that would leave the virtual environment.
  const python = env.MCP_CELERY_LAUNCHER_PYTHON && resolve(env.MCP_CELERY_LAUNCHER_PYTHON);
  if (python) {
    const warnings = UV_CACHE.test(python) ? fleeting(python, 'uv', 'uv tool install') : [];
    return { command: python, args: ['-m', 'mcp_celery_bridge'], warnings };
  }
  const script = realpathSync(process.argv[1]!);
  const warnings = NPX_CACHE.test(script) ? fleeting(script, 'npx', 'npm install -g') : [];
  return { command: process.execPath, args: [script], warnings };
}

export function launchFor(file: string, env: NodeJS.ProcessEnv): Launch {
  let uses: VariableUse[] = [];
  const manifest = readManifest(file, {
    // The client may lack these, and then needs whatever the file has in their place.
    env: { ...env, [OVERRIDES.broker_url]: undefined, [OVERRIDES.result_backend]: undefined },
    survey: (found) => (uses = found),
  });
  const { command, args, warnings } = program(env);
  const maxWait = manifest.max_wait ?? DEFAULT_MAX_WAIT;
  return {
    name: manifest.name ?? DEFAULT_NAME,
    manifest: resolve(file),
    command,
    args: [...args, 'serve', '--manifest', resolve(file)],
    variables: variablesFor(manifest, uses, env),
    maxWait,
    timeout: Math.ceil(maxWait) + MARGIN,
    warnings,
  };
}
