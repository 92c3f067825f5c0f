import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport as LegacyTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { isolatedEnv } from '../../scripts/lib/env.js';
import { cliPath } from '../../scripts/lib/paths.js';
import { defer, tempDir } from '../support/cleanup.js';
import { connectModern } from '../support/clients.js';

function serve(celery?: object) {
  const manifest = join(tempDir(), 'tasks.yaml');
  if (celery) writeFileSync(manifest, JSON.stringify({ celery, tools: { add: {} } }));
  const args = [cliPath, 'serve', '--manifest', manifest];
  return { command: process.execPath, args, stderr: 'ignore' as const };
}
type Command = ReturnType<typeof serve>;

async function legacy(command: Command) {
  const client = new Client({ name: 'test', version: '0' });
  defer(() => client.close());
  await client.connect(new LegacyTransport(command));
  return client;
}
const modern = async (command: Command) => (await connectModern(new StdioClientTransport(command))).client;

test.each([
  ['2025-11-25', legacy],
  ['2026-07-28', modern],
])('a %s client is told why the bridge cannot start, without secrets', async (_, connect) => {
  const client = await connect(
    serve({
      broker_url: 'redis://:${UNSET_PASSWORD}@localhost',
      result_backend: 'ftp://ann:hunter2@localhost',
    }),
  );
  const { tools } = await client.listTools();
  const result = await client.callTool({ name: 'startup_error', arguments: {} });

  const error = expect.stringMatching(/could not start.*tasks\.yaml:1:\d+:.*UNSET_PASSWORD/s);
  expect(client.getInstructions()).toEqual(error);
  expect(tools).toMatchObject([{ name: 'startup_error', description: error }]);
  expect(result).toMatchObject({ isError: true, content: [{ text: error }] });
  expect(JSON.stringify([client.getInstructions(), tools, result])).not.toContain('hunter2');
});

/** The bridge without its manifest, with a pipe on stdin. */
function spawnBridge() {
  const { command, args } = serve();
  const child = spawn(command, args, { env: isolatedEnv() });
  defer(() => child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const)
    child[name].setEncoding('utf8').on('data', (text: string) => (output[name] += text));
  return { child, done: once(child, 'close').then(([code]) => ({ code, ...output })) };
}

test('with no client on stdin, the error is printed once and the exit code is 1', async () => {
  const [closed, silent, noisy] = [spawnBridge(), spawnBridge(), spawnBridge()];
  closed.child.stdin.end();
  noisy.child.stdin.write('hello\n');
  for (const { done } of [closed, silent, noisy])
    expect(await done).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(/^.*tasks\.yaml.*\n$/) });
});

test('an idle client stays connected, and the exit code is 1 after a disconnect or SIGTERM', async () => {
  const bridges = [spawnBridge(), spawnBridge()] as const;
  const request = (method: string, params: object) =>
    Promise.all(
      bridges.map(({ child, done }) => {
        child.stdin.write(`${JSON.stringify({ jsonrpc: '2.0', id: method, method, params })}\n`);
        return Promise.race([once(child.stdout, 'data'), done]);
      }),
    );
  const clientInfo = { name: 'test', version: '0' };
  await request('initialize', { protocolVersion: '2025-11-25', capabilities: {}, clientInfo });
  // Longer than the bridge waits for a first message.
  await sleep(1300);
  await request('tools/list', {});
  bridges[0].child.stdin.end();
  bridges[1].child.kill('SIGTERM');
  for (const { done } of bridges)
    expect(await done).toMatchObject({ code: 1, stdout: expect.stringContaining('startup_error') });
});
