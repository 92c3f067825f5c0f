// What an agent's host does: start an MCP server as a child process, and talk to it over stdio.
import { fileURLToPath } from 'node:url';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';

/** @param {string} path From the root of the repository. */
export const inRepo = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/** @param {string} manifest From the root of the repository. */
export const bridge = (manifest) => [inRepo('dist/cli/main.js'), 'serve', '--manifest', inRepo(manifest)];

/**
 * Runs a server under Node, prints its tools, and stops it when `show` has finished.
 * @param {string[]} args
 * @param {(client: Client) => Promise<void>} show
 */
export async function withServer(args, show) {
  const client = new Client({ name: 'demo', version: '1.0.0' });
  // Passes on CELERY_BROKER_URL and CELERY_RESULT_BACKEND, and keeps the log out of the demo.
  const env = { MCP_CELERY_LOG_LEVEL: 'error', ...process.env };
  await client.connect(new StdioClientTransport({ command: process.execPath, args, env }));
  try {
    console.log('\nTools:');
    for (const { name } of (await client.listTools()).tools) console.log(`  ${name}`);
    await show(client);
  } finally {
    await client.close();
  }
}
