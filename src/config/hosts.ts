import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Format } from './file/format.js';
import { json } from './file/json.js';
import { toml } from './file/toml.js';
import type { HostName } from './targets.js';
import type { Variable } from './variables.js';

export interface Host {
  title: string;
  /** The host's configuration file. A relative path is relative to the project. */
  file: string;
  format: Format;
  /** The key under which the host lists its servers. */
  section: string;
  type?: 'stdio';
  /**
   * How the host forwards an environment variable: by a reference under `env`, by name in `env_vars`, or not at all.
   */
  forwardEnv?: ((variable: Variable) => string) | 'env_vars';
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

const editorEnvReference = ({ name }: Variable): string => `\${env:${name}}`;

export const HOST_BY_NAME: Record<HostName, Host> = {
  'claude-code': {
    title: 'Claude Code',
    file: '.mcp.json',
    format: json,
    section: 'mcpServers',
    type: 'stdio',
    // Without a default, a variable that is not set arrives as the reference itself.
    forwardEnv: ({ name, required }) => `\${${name}${required ? '' : ':-'}}`,
    timeout: { key: 'timeout', perSecond: 1000, keepDefault: true },
    nextStep: 'Start Claude Code in this project, and approve the server when it asks.',
  },
  'claude-desktop': {
    title: 'Claude Desktop',
    file: join(appData(), 'Claude', 'claude_desktop_config.json'),
    format: json,
    section: 'mcpServers',
    nextStep: 'Quit Claude Desktop and start it again.',
  },
  cursor: {
    title: 'Cursor',
    file: join('.cursor', 'mcp.json'),
    format: json,
    section: 'mcpServers',
    type: 'stdio',
    forwardEnv: editorEnvReference,
    nextStep: 'Restart Cursor.',
  },
  vscode: {
    title: 'VS Code',
    file: join('.vscode', 'mcp.json'),
    format: json,
    section: 'servers',
    type: 'stdio',
    forwardEnv: editorEnvReference,
    nextStep: 'Start the server from "MCP: List Servers" in VS Code.',
  },
  codex: {
    title: 'Codex',
    file: join('.codex', 'config.toml'),
    format: toml,
    section: 'mcp_servers',
    forwardEnv: 'env_vars',
    timeout: { key: 'tool_timeout_sec', perSecond: 1 },
    nextStep: "Restart Codex. It reads a project's file only if you trust the project.",
  },
  'gemini-cli': {
    title: 'Gemini CLI',
    file: join('.gemini', 'settings.json'),
    format: json,
    section: 'mcpServers',
    forwardEnv: ({ name }) => `\${${name}}`,
    timeout: { key: 'timeout', perSecond: 1000 },
    nextStep: "Restart Gemini CLI. It reads a project's file only if you trust the folder.",
  },
};
