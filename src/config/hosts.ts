import { readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { tryOrUndefined } from '../common/errors.js';
import type { Path } from '../manifest/path.js';
import type { Format, Value } from './file/format.js';
import { json } from './file/json.js';
import { toml } from './file/toml.js';
import type { HostName } from './targets.js';
import type { Variable } from './variables.js';

export interface Host {
  title: string;
  /** The host's file is the first of these that exists, or else the first. A relative path is in the project. */
  files: string[];
  format: Format;
  /** The key under which the host lists its servers. */
  section: string;
  /** The `type` of an entry that starts a command. */
  type?: 'stdio' | 'local';
  /** `command` is a list that includes the arguments, and there is no `args`. */
  commandIsList?: true;
  /**
   * How the host forwards an environment variable: by a reference under `env`, by name in `env_vars`, by passing on
   * its whole environment, or not at all.
   */
  forwardEnv?: ((variable: Variable) => string) | 'env_vars' | 'all';
  /** The host expands a reference's value again, which corrupts a value that has a `$`. */
  expandsTwice?: true;
  /** Matches text that the host would take for a reference in a path or URL. */
  reference?: RegExp;
  /** The host's reference to the project's folder. Without one, a relative path starts where the host was started. */
  projectFolder?: string;
  /** The host's policies misread a server name that has a `_`. */
  forbidsUnderscore?: true;
  /** The host waits for a server to start only if the entry has `required = true`. */
  waitsOnlyIfRequired?: true;
  /** The entry's `type` for a URL, and the settings that send a bearer token from a variable. */
  http?: { type?: string; bearerToken: (variable: string) => [Path, Value][] };
  /** How the user allows a server's tools where nobody can confirm a call. */
  headless?: (key: string) => string;
  /**
   * The host's key for the tool call timeout. `keepDefault`: the host's default is long enough, so do not add the
   * key.
   */
  timeout?: { key: string; perSecond: number; keepDefault?: true };
  /** What the user does once the file is written. */
  nextStep: string;
}

function appData(): string {
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support');
  if (process.platform === 'win32') return process.env.APPDATA || join(homedir(), 'AppData', 'Roaming');
  return process.env.XDG_CONFIG_HOME || join(homedir(), '.config');
}

/** The MSIX build on Windows has a private copy of the roaming folder, which hides the usual one. */
export function claudeDesktopFiles(roaming: string, localAppData: string | undefined): string[] {
  const packages = localAppData && join(localAppData, 'Packages');
  const msix = (packages ? (tryOrUndefined(() => readdirSync(packages)) ?? []) : [])
    .filter((name) => name.startsWith('Claude_'))
    .map((name) => join(packages!, name, 'LocalCache', 'Roaming'));
  return [...msix, roaming].map((folder) => join(folder, 'Claude', 'claude_desktop_config.json'));
}

const authorization = (reference: string): [Path, Value] => [
  ['headers', 'Authorization'],
  `Bearer ${reference}`,
];
const shellBearerToken = (name: string) => [authorization(`\${${name}}`)];
const editorBearerToken = (name: string) => [authorization(`\${env:${name}}`)];
const editorEnvReference = ({ name }: Variable): string => `\${env:${name}}`;

export const HOST_BY_NAME: Record<HostName, Host> = {
  'claude-code': {
    title: 'Claude Code',
    files: ['.mcp.json'],
    format: json,
    section: 'mcpServers',
    type: 'stdio',
    // Without a default, a variable that is not set arrives as the reference itself.
    forwardEnv: ({ name, required }) => `\${${name}${required ? '' : ':-'}}`,
    timeout: { key: 'timeout', perSecond: 1000, keepDefault: true },
    reference: /\$\{/,
    http: { type: 'http', bearerToken: shellBearerToken },
    headless: (key) => `For \`claude -p\`, allow the tools with --allowedTools mcp__${key}.`,
    nextStep: 'Start Claude Code in this project, and approve the server when it asks.',
  },
  'claude-desktop': {
    title: 'Claude Desktop',
    files: claudeDesktopFiles(appData(), process.platform === 'win32' ? process.env.LOCALAPPDATA : undefined),
    format: json,
    section: 'mcpServers',
    nextStep: 'Quit Claude Desktop and start it again.',
  },
  cursor: {
    title: 'Cursor',
    files: [join('.cursor', 'mcp.json')],
    format: json,
    section: 'mcpServers',
    type: 'stdio',
    forwardEnv: editorEnvReference,
    reference: /\$\{/,
    projectFolder: '${workspaceFolder}',
    http: { bearerToken: editorBearerToken },
    nextStep: 'Restart Cursor.',
  },
  vscode: {
    title: 'VS Code',
    files: [join('.vscode', 'mcp.json')],
    format: json,
    section: 'servers',
    type: 'stdio',
    forwardEnv: editorEnvReference,
    reference: /\$\{/,
    projectFolder: '${workspaceFolder}',
    http: { type: 'http', bearerToken: editorBearerToken },
    nextStep: 'Start the server from "MCP: List Servers" in VS Code.',
  },
  codex: {
    title: 'Codex',
    files: [join('.codex', 'config.toml')],
    format: toml,
    section: 'mcp_servers',
    forwardEnv: 'env_vars',
    timeout: { key: 'tool_timeout_sec', perSecond: 1 },
    waitsOnlyIfRequired: true,
    http: { bearerToken: (name) => [[['bearer_token_env_var'], name]] },
    headless: () =>
      'For `codex exec`, add default_tools_approval_mode = "approve" to the entry. Codex then runs these tools without asking.',
    nextStep: "Restart Codex. It reads a project's file only if you trust the project.",
  },
  'gemini-cli': {
    title: 'Gemini CLI',
    files: [join('.gemini', 'settings.json')],
    format: json,
    section: 'mcpServers',
    forwardEnv: ({ name }) => `\${${name}}`,
    timeout: { key: 'timeout', perSecond: 1000 },
    expandsTwice: true,
    reference: /\$[{\w]/,
    forbidsUnderscore: true,
    http: { type: 'http', bearerToken: shellBearerToken },
    headless: () =>
      'For `gemini -p`, add "trust": true to the entry. Gemini CLI then runs these tools without asking.',
    nextStep: "Restart Gemini CLI. It reads a project's file only if you trust the folder.",
  },
  opencode: {
    title: 'opencode',
    files: ['opencode.json', 'opencode.jsonc'],
    format: json,
    section: 'mcp',
    type: 'local',
    commandIsList: true,
    // No `{env:NAME}` is written: opencode pastes the value into the JSON unescaped, so a quote would break the file.
    forwardEnv: 'all',
    timeout: { key: 'timeout', perSecond: 1000 },
    reference: /\{(env|file):/,
    http: { type: 'remote', bearerToken: (name) => [authorization(`{env:${name}}`), [['oauth'], false]] },
    headless: (key) =>
      `opencode runs these tools without asking, also in \`opencode run\`. To be asked, add "permission": { "${key}_*": "ask" } to the file.`,
    nextStep: 'Restart opencode.',
  },
};
