import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from '@jest/globals';
import { startProcess } from '../../scripts/lib/process.js';
import { currentScope } from '../support/cleanup.js';
import { cli } from '../support/cli.js';
import { root, tempDir } from '../support/index.js';
import { geminiContent, type ModelApi, openAiChat, openAiResponses, SERVER } from './model-apis.js';
import { type Model, serveModel } from './model.js';

interface Host {
  api: ModelApi;
  command: [string, ...string[]];
  env(modelUrl: string): NodeJS.ProcessEnv;
  /** The user's own files, by their path in HOME. They choose the model, trust the project and turn off telemetry. */
  userFiles(modelUrl: string, project: string): Record<string, string | object>;
  /** The file that `config --write` writes. */
  file: string;
  /** The setting that `config` advises for a headless run, and how a user adds it to the file. */
  allowance?: { setting: string; addTo(text: string, setting: string): string };
}

const installed = (path: string) => join(root, 'test', 'hosts', 'node_modules', path);

export const HOSTS = {
  codex: {
    api: openAiResponses,
    command: [installed('.bin/codex'), ...'exec --disable plugins --disable daemon_updates go'.split(' ')],
    env: () => ({ MODEL_KEY: 'dummy' }),
    userFiles: (modelUrl, project) => ({
      '.codex/config.toml': `
        model = "scripted"
        model_provider = "scripted"
        check_for_update_on_startup = false
        analytics.enabled = false
        feedback.enabled = false
        model_providers.scripted = { name = "scripted", base_url = "${modelUrl}/v1", wire_api = "responses", env_key = "MODEL_KEY" }
        projects."${project}".trust_level = "trusted"`,
    }),
    file: '.codex/config.toml',
    allowance: {
      setting: 'default_tools_approval_mode = "approve"',
      addTo: (text, setting) => text.replace(`[mcp_servers.${SERVER}]`, `$&\n${setting}`),
    },
  },

  'gemini-cli': {
    api: geminiContent,
    command: [installed('.bin/gemini'), ...'-m gemini-2.5-flash -p go'.split(' ')],
    env: (modelUrl) => ({ GEMINI_API_KEY: 'dummy', GOOGLE_GEMINI_BASE_URL: modelUrl }),
    userFiles: (_, project) => ({
      '.gemini/trustedFolders.json': { [project]: 'TRUST_FOLDER' },
      '.gemini/settings.json': {
        security: { auth: { selectedType: 'gemini-api-key' } },
        privacy: { usageStatisticsEnabled: false },
        telemetry: { enabled: false },
        general: { enableAutoUpdate: false },
      },
    }),
    file: '.gemini/settings.json',
    allowance: {
      setting: '"trust": true',
      addTo: (text, setting) => text.replace(`"${SERVER}": {`, `$& ${setting},`),
    },
  },

  opencode: {
    api: openAiChat,
    // The binary's own package, since `opencode-ai` needs an install script to put its command in place.
    command: [
      installed(`opencode-linux-${process.arch}/bin/opencode`),
      ...'run --pure --title test -m scripted/model go'.split(' '),
    ],
    env: () => ({
      npm_config_offline: 'true',
      OPENCODE_DISABLE_AUTOUPDATE: '1',
      OPENCODE_DISABLE_CLAUDE_CODE: '1',
      OPENCODE_DISABLE_DEFAULT_PLUGINS: '1',
      OPENCODE_DISABLE_LSP_DOWNLOAD: '1',
      OPENCODE_DISABLE_MODELS_FETCH: '1',
    }),
    userFiles: (modelUrl) => ({
      '.config/opencode/opencode.json': {
        provider: {
          scripted: {
            npm: '@ai-sdk/openai-compatible',
            options: { baseURL: `${modelUrl}/v1`, apiKey: 'dummy' },
            models: { model: {} },
          },
        },
      },
    }),
    file: 'opencode.json',
  },
} satisfies Record<string, Host>;

export type HostName = keyof typeof HOSTS;

function writeFiles(folder: string, files: Record<string, string | object>): void {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), typeof content === 'string' ? content : JSON.stringify(content));
  }
}

/** A new user and project, in which `mcp-celery config HOST --write` has been run and its advice followed. */
export async function setUpHost(
  name: HostName,
  manifest: object,
  env: NodeJS.ProcessEnv,
  flags: string[] = [],
) {
  const host: Host = HOSTS[name];
  const [home, project] = [tempDir(), tempDir()];
  const mcpCelery = (...args: string[]) => cli(args, { cwd: project, env: { ...env, HOME: home } });
  const editConfig = (edit: (text: string) => string) =>
    writeFiles(project, { [host.file]: edit(readFileSync(join(project, host.file), 'utf8')) });

  execFileSync('git', ['init', '--quiet', project]);
  writeFiles(project, { 'tasks.yaml': { name: SERVER, ...manifest } });
  const advice = expect.stringContaining(host.allowance?.setting ?? '');
  expect(await mcpCelery('config', name, '--write', ...flags)).toMatchObject({ code: 0, stderr: advice });
  editConfig((text) => host.allowance?.addTo(text, host.allowance.setting) ?? text);

  /** Runs the host headless, with `script` as its model. The host inherits no variable but PATH. */
  async function run<T>(script: (model: Model) => Promise<T>, hostEnv = env): Promise<T> {
    const model = await serveModel(host.api);
    writeFiles(home, host.userFiles(model.url, project));
    const [command, ...args] = host.command;
    const child = startProcess(currentScope(), command, args, {
      cwd: project,
      env: { PATH: process.env.PATH, HOME: home, ...host.env(model.url), ...hostEnv },
    });
    const ended = child.exited.then((code) => {
      throw new Error(`${name} exited with ${code} before the model had finished:\n${child.output()}`);
    });
    const outcome = await model.play(script, ended);
    expect({ code: await child.exited, output: child.output() }).toMatchObject({ code: 0 });
    return outcome;
  }

  return { run, mcpCelery, editConfig };
}
