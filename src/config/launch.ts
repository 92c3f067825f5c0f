import { realpathSync } from 'node:fs';
import { isAbsolute, relative, resolve, sep } from 'node:path';
import { McpCeleryError } from '../common/errors.js';
import { readManifest, type Manifest } from '../manifest/read.js';
import { OVERRIDES, type VariableUse } from '../manifest/yaml/values.js';
import { DEFAULT_NAME } from '../server/options.js';
import { DEFAULT_MAX_WAIT } from '../tools/replies/render.js';
import { variablesFor, type Variable } from './variables.js';

interface Bridge {
  name: string;
  /** The longest that a call waits, in seconds. */
  maxWait: number;
  /** The call timeout that a client should use, in seconds. */
  timeout: number;
  warnings: string[];
}

/** How any client starts the bridge for one manifest. */
export interface Launch extends Bridge {
  manifest: string;
  command: string;
  args: string[];
  variables: Variable[];
}

/** A bridge that is served over HTTP. */
export interface Remote extends Bridge {
  url: string;
}

/** Added to `max_wait` for the work before and after the wait, such as connecting to a slow broker. */
const TIMEOUT_MARGIN_SECONDS = 45;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;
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

const bridgeOf = ({ name = DEFAULT_NAME, max_wait: maxWait = DEFAULT_MAX_WAIT }: Partial<Manifest>) => ({
  name,
  maxWait,
  timeout: Math.ceil(maxWait) + TIMEOUT_MARGIN_SECONDS,
});

export function launchFor(file: string, env: NodeJS.ProcessEnv): Launch {
  const uses: VariableUse[] = [];
  const manifest = readManifest(file, {
    // The client may not have these variables, so read the manifest's own values.
    env: { ...env, [OVERRIDES.broker_url]: undefined, [OVERRIDES.result_backend]: undefined },
    onVariables: (found) => uses.push(...found),
  });
  const { command, args, warnings } = bridgeCommand(env);
  return {
    ...bridgeOf(manifest),
    manifest: resolve(file),
    command,
    args: [...args, 'serve', '--manifest', resolve(file)],
    variables: variablesFor(manifest, uses, env),
    warnings,
  };
}

/** The launch with no path of this machine. The project is the working directory. */
export function portable(launch: Launch): Launch {
  const path = relative('', launch.manifest);
  if (isAbsolute(path) || path.split(sep)[0] === '..')
    throw new McpCeleryError(
      `Run --portable in the project's root, with the manifest inside the project. ${launch.manifest} is outside this folder.`,
    );
  return {
    ...launch,
    // Not npx or uvx: the registries' packages of this name are not the bridge.
    command: 'mcp-celery',
    args: ['serve', '--manifest', path.replaceAll(sep, '/')],
    warnings: [
      'Everyone who uses this must install the bridge from its repository, with mcp-celery on the PATH.',
    ],
  };
}

/** A manifest, if there is one, gives only the name and `max_wait`. */
export function remoteFor(url: URL, file: string | undefined, env: NodeJS.ProcessEnv): Remote {
  const { name, maxWait, timeout } = file === undefined ? bridgeOf({}) : launchFor(file, env);
  const warnings: string[] = [];
  if (url.protocol === 'http:' && !LOOPBACK.test(url.hostname))
    warnings.push('Use an https URL if you can. Over http, the bearer token is not encrypted.');
  if (file === undefined)
    warnings.push(`If the bridge's max_wait is over ${maxWait} s, run this again with its --manifest.`);
  return { name, maxWait, timeout, url: url.href, warnings };
}
