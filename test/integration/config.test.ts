import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { cli, launch } from '../support/cli.js';
import { defer, root, startRedis, startWorker, tempDir } from '../support/index.js';
import { onRedis, tools } from '../support/polling.js';

/** A project, and a home in which no real host's file is. */
function project(variables: NodeJS.ProcessEnv = {}, top: object = {}) {
  const [cwd, home] = [tempDir(), tempDir()];
  const manifest = {
    name: 'sums',
    exposure: 'adaptive',
    celery: { result_backend: '${RESULTS}' },
    tools: tools('add'),
    ...top,
  };
  writeFileSync(join(cwd, 'my "tâsks".yaml'), JSON.stringify(manifest));
  const env = { HOME: home, XDG_CONFIG_HOME: home, APPDATA: home, XDG_STATE_HOME: undefined, ...variables };
  const config = (...args: string[]) =>
    cli(['config', ...args, '--manifest', 'my "tâsks".yaml'], { cwd, env });
  return { cwd, home, config };
}

test('what is written for Codex is TOML to Python, and runs a job with only the variables that it names', async () => {
  const { worker } = onRedis(await startRedis());
  await startWorker(worker);
  const { cwd, config } = project();
  const file = join(cwd, '.codex', 'config.toml');
  expect(await config('codex', '--write')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Wrote "sums"/),
  });
  expect((await config('codex', '--write')).stdout).toContain('is up to date');

  const toJson = 'import json, sys, tomllib; print(json.dumps(tomllib.load(open(sys.argv[1], "rb"))))';
  const { stdout } = await launch(join(root, '.venv', 'bin', 'python'), ['-c', toJson, file]).done;
  const { command, args, env_vars, tool_timeout_sec } = JSON.parse(stdout).mcp_servers.sums;
  expect([env_vars, tool_timeout_sec]).toEqual([['CELERY_BROKER_URL', 'RESULTS'], 90]);

  const client = new Client({ name: 'test', version: '0' });
  defer(() => client.close());
  const env = { CELERY_BROKER_URL: worker.broker, RESULTS: worker.backend };
  await client.connect(new StdioClientTransport({ command, args, env, cwd: tempDir(), stderr: 'ignore' }));
  const { structuredContent } = await client.callTool({ name: 'add', arguments: { x: 1, y: 2 } });
  expect(structuredContent).toMatchObject({ result: 3 });
});

test("the manifest's max_wait moves the printed timeout", async () => {
  expect((await project({}, { max_wait: 120 }).config('codex')).stdout).toContain('tool_timeout_sec = 165\n');
});

test.each(['claude-code', 'claude-desktop', 'pydantic-ai', 'vercel-ai'])(
  '%s gets names, never values',
  async (host) => {
    const secret = 'redis://:hunter2@localhost';
    const { code, stdout, stderr } = await project({ CELERY_BROKER_URL: secret, RESULTS: secret }).config(
      host,
    );
    expect(code).toBe(0);
    expect(stderr).toContain('CELERY_BROKER_URL, RESULTS');
    expect(stdout + stderr).not.toContain('hunter2');
  },
);

test("Claude Desktop's file is in the user's folder, and one that cannot be parsed stays as it is", async () => {
  const { home, config } = project();
  const file = /to (.*)\.$/m.exec((await config('claude-desktop', '--write')).stdout)![1]!;
  expect(file).toMatch(new RegExp(`^${home}/.*Claude/claude_desktop_config.json$`));

  writeFileSync(file, '{\n  "mcpServers": ');
  const { code, stderr } = await config('claude-desktop', '--write');
  expect([code, stderr]).toEqual([1, expect.stringContaining(`${file}:2:17: is not valid JSON`)]);
  expect(readFileSync(file, 'utf8')).toBe('{\n  "mcpServers": ');
});

test.each([
  [['langchain', '--write'], 'has no file to merge into'],
  [['emacs'], 'claude-code, claude-desktop'],
])('config %j is refused', async (args, message) => {
  expect(await project().config(...args)).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});

test('--url needs no manifest, and never repeats a password', async () => {
  const config = (url: string) => cli(['config', 'codex', '--url', url], { cwd: tempDir() });
  const [plain, withPassword] = await Promise.all([
    config('http://mcp.example.com'),
    config('https://ann:hunter2@mcp.example.com/mcp'),
  ]);
  expect(plain).toEqual({
    code: 0,
    stdout: expect.stringContaining('url = "http://mcp.example.com/mcp"'),
    stderr: expect.stringContaining('not encrypted'),
  });
  expect(withPassword).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(/^Leave the user/) });
  expect(withPassword.stderr).not.toContain('hunter2');
});
