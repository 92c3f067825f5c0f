import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { claudeDesktopFiles, HOST_BY_NAME } from '../../../src/config/hosts.js';
import { configure, type ConfigOptions } from '../../../src/config/index.js';
import type { HostName } from '../../../src/config/targets.js';
import { valueAt } from '../../../src/manifest/path.js';
import { tempDir } from '../../support/cleanup.js';

const start = process.cwd();
// Without the launcher, the bridge's command would be Jest's own.
beforeEach(
  () => void jest.replaceProperty(process, 'env', { MCP_CELERY_LAUNCHER_PYTHON: '/venv/bin/python' }),
);
afterEach(() => {
  process.chdir(start);
  jest.restoreAllMocks();
});

/** Moves into a new project, and returns the options for its manifest. */
function project(manifest = 'tasks.yaml', top: object = {}): ConfigOptions {
  process.chdir(tempDir());
  mkdirSync(dirname(manifest), { recursive: true });
  const celery = { broker_url: 'redis://:${PW}@${HOST}', result_backend: 'redis://h' };
  writeFileSync(manifest, JSON.stringify({ name: 'shop', celery, tools: { add: {} }, ...top }));
  return { manifest };
}

function serversIn(host: HostName, text: string) {
  const { format, section } = HOST_BY_NAME[host];
  return valueAt(format.read(text), [section]);
}
const printed = (host: HostName, options: ConfigOptions) => serversIn(host, configure(host, options).output);

const url = new URL('https://mcp.example.com/mcp');
const bearer = (reference: string) => ({ headers: { Authorization: `Bearer ${reference}` } });

test.each<[HostName, object]>([
  ['claude-code', { type: 'http', ...bearer('${MCP_CELERY_TOKEN_MY_SHOP}') }],
  ['cursor', bearer('${env:MCP_CELERY_TOKEN_MY_SHOP}')],
  ['vscode', { type: 'http', ...bearer('${env:MCP_CELERY_TOKEN_MY_SHOP}') }],
  ['codex', { bearer_token_env_var: 'MCP_CELERY_TOKEN_MY_SHOP', tool_timeout_sec: 90, required: true }],
  ['gemini-cli', { type: 'http', ...bearer('${MCP_CELERY_TOKEN_MY_SHOP}'), timeout: 90_000 }],
  [
    'opencode',
    { type: 'remote', ...bearer('{env:MCP_CELERY_TOKEN_MY_SHOP}'), oauth: false, timeout: 90_000 },
  ],
])('a URL needs no manifest for %s', (host, entry) => {
  process.chdir(tempDir());
  const options = { manifest: 'tasks.yaml', isDefaultManifest: true, url, name: 'my-shop' };
  expect(printed(host, options)).toEqual({ 'my-shop': { url: url.href, ...entry } });
  expect(() => configure(host, { ...options, isDefaultManifest: false })).toThrow('tasks.yaml');
});

test("an entry for the URL keeps its name and its sign-in, and follows the manifest's max_wait", () => {
  const options = { ...project('tasks.yaml', { max_wait: 100 }), url, write: true };
  const mine = { type: 'remote', url: url.href };
  writeFileSync('opencode.jsonc', JSON.stringify({ mcp: { mine } }));
  configure('opencode', options);
  expect(serversIn('opencode', readFileSync('opencode.jsonc', 'utf8'))).toEqual({
    mine: { ...mine, timeout: 145_000 },
  });
});

test('a URL replaces neither a command nor another URL', () => {
  const options = { ...project(), write: true };
  configure('codex', options);
  expect(() => configure('codex', { ...options, url })).toThrow('"shop" already serves');
  configure('cursor', { ...options, url: new URL('https://other.example.com/mcp') });
  expect(() => configure('cursor', { ...options, url })).toThrow('"shop" already names another server');
});

test.each<[HostName, string]>([
  ['claude-code', 'mcp/tasks.yaml'],
  ['cursor', '${workspaceFolder}/mcp/tasks.yaml'],
  ['vscode', '${workspaceFolder}/mcp/tasks.yaml'],
  ['codex', 'mcp/tasks.yaml'],
  ['gemini-cli', 'mcp/tasks.yaml'],
  ['opencode', 'mcp/tasks.yaml'],
])("a portable entry for %s replaces this machine's paths", (host, path) => {
  const options = { ...project('mcp/tasks.yaml'), write: true };
  configure(host, options);
  configure(host, { ...options, portable: true });
  const text = readFileSync(HOST_BY_NAME[host].files[0]!, 'utf8');
  const { command, args = [] } = (serversIn(host, text) as any).shop;
  expect([command, args].flat()).toEqual(['mcp-celery', 'serve', '--manifest', path]);
  expect(configure(host, { ...options, portable: true }).output).toContain('is up to date');
});

test('what cannot be written is refused, with the way out', () => {
  const options = project();
  expect(() => configure('claude-desktop', { ...options, url })).toThrow('Connectors');
  expect(() => configure('langchain', { ...options, url })).toThrow('Streamable HTTP client');
  expect(() => configure('claude-desktop', { ...options, portable: true })).toThrow('Leave out --portable');
  writeFileSync('opencode.json', JSON.stringify({ mcp: { shop: { cwd: '/srv' } } }));
  expect(() => configure('opencode', { ...options, portable: true, write: true })).toThrow('has a cwd');
  const manifest = join(process.cwd(), options.manifest);
  process.chdir(tempDir());
  expect(() => configure('codex', { manifest, portable: true })).toThrow('is outside this folder');
});

test.each<[HostName, string]>([
  ['claude-code', '${a}'],
  ['cursor', '${a}'],
  ['vscode', '${a}'],
  ['gemini-cli', '$a'],
  ['opencode', '{env:a}'],
])('a path is refused if %s would expand its %s', (host, folder) => {
  const options = project(`${folder}/tasks.yaml`);
  expect(() => configure(host, options)).toThrow('for a variable');
  expect(configure('codex', options).output).toContain(`${folder}/tasks.yaml`);
  process.chdir(folder);
  expect(configure(host, { manifest: 'tasks.yaml', portable: true }).output).toContain('tasks.yaml');
});

test('Gemini CLI gets no "_" in a name, and no reference to a value with a "$"', () => {
  Object.assign(process.env, { PW: 'pa$word1', HOST: 'h' });
  const options = project('tasks.yaml', { name: 'my_shop' });
  const { output, notes } = configure('gemini-cli', options);
  expect(serversIn('gemini-cli', output)).toEqual({
    'my-shop': expect.objectContaining({ env: { HOST: '${HOST}' } }),
  });
  expect(notes).toContainEqual(expect.stringMatching(/^Keep these out of "env".*: PW\.$/));
  expect(notes.join()).not.toContain('word1');
  expect(configure('gemini-cli', { ...options, name: 'a_b' }).notes.join()).toContain('Rename "a_b"');
  expect(printed('claude-code', options)).toMatchObject({ my_shop: { env: { PW: '${PW}' } } });
});

test.each<[HostName, string]>([
  ['codex', 'default_tools_approval_mode'],
  ['gemini-cli', '"trust"'],
  ['claude-code', '--allowedTools mcp__shop'],
])("%s's protection stays on, and a note names %s", (host, setting) => {
  const { output, notes } = configure(host, project());
  expect(output).not.toContain(setting);
  expect(notes).toContainEqual(expect.stringContaining(setting));
});

test("Claude Desktop's MSIX folder comes before the usual one", () => {
  const local = tempDir();
  const file = (...folder: string[]) => join(...folder, 'Claude', 'claude_desktop_config.json');
  expect(claudeDesktopFiles('roaming', local)).toEqual([file('roaming')]);
  for (const name of ['Claude_abc', 'Other_abc'])
    mkdirSync(join(local, 'Packages', name), { recursive: true });
  expect(claudeDesktopFiles('roaming', local)).toEqual([
    file(local, 'Packages', 'Claude_abc', 'LocalCache', 'Roaming'),
    file('roaming'),
  ]);
});
