// What an agent's host does: start `mcp-celery serve` on a manifest, and call the tools it offers.
// Run it with `npm run demo`, which starts Redis and the Celery worker first.
import { fileURLToPath } from 'node:url';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';

/**
 * @typedef {object} Reply
 * @property {string} token
 * @property {string} status
 * @property {number} [progress]
 * @property {{ step?: string }} [metadata]
 * @property {unknown} [result]
 * @property {{ code: string, message: string, type?: string }} [error]
 * @property {string} [cancellation]
 */

const cli = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const manifest = fileURLToPath(new URL('../../python-worker/tasks.yaml', import.meta.url));
const client = new Client({ name: 'demo', version: '1.0.0' });

/**
 * @param {string} name
 * @param {Record<string, unknown>} args
 */
async function call(name, args) {
  const { structuredContent } = await client.callTool({ name, arguments: args });
  return /** @type {Reply} */ (structuredContent);
}

/**
 * @param {string} tool
 * @param {Record<string, unknown>} args
 */
async function start(tool, args) {
  console.log(`\n${tool}_start ${JSON.stringify(args)}`);
  const { token, status, error } = await call(`${tool}_start`, args);
  if (error) throw new Error(error.message);
  console.log(`  ${status}, token ${token}`);
  return token;
}

/**
 * Prints a report's progress until it ends or has come as far as `upTo`.
 * @param {string} token
 */
async function follow(token, upTo = Infinity) {
  console.log('generate_report_status');
  let shown = '';
  for (;;) {
    const { status, progress, metadata, error } = await call('generate_report_status', { token, wait: 1 });
    if (error) throw new Error(error.message);
    const detail =
      status === 'RUNNING' && progress ? ` ${Math.round(progress * 100)}% ${metadata?.step}` : '';
    if (status + detail !== shown) console.log(`  ${status}${detail}`);
    shown = status + detail;
    if (status === 'COMPLETED' || status === 'CANCELLED' || (progress ?? 0) >= upTo) return;
  }
}

async function showTools() {
  const { tools } = await client.listTools();
  console.log('\nTools made from python-worker/tasks.yaml:');
  for (const { name } of tools) console.log(`  ${name}`);
}

async function showReport() {
  const token = await start('generate_report', { user_id: 'ada' });
  await follow(token);
  const { result } = await call('generate_report_result', { token });
  console.log(`generate_report_result\n  ${JSON.stringify(result)}`);
}

async function showCancellation() {
  const token = await start('generate_report', { user_id: 'grace' });
  await follow(token, 0.25);
  const { status, cancellation } = await call('generate_report_cancel', { token });
  console.log(`generate_report_cancel\n  ${status} (${cancellation})`);
}

async function showFailure() {
  const token = await start('export_archive', { year: 1999 });
  const { status, error } = await call('export_archive_result', { token, wait: 20 });
  console.log(`export_archive_result\n  ${status} ${JSON.stringify(error)}`);
}

await client.connect(
  new StdioClientTransport({
    command: process.execPath,
    args: [cli, 'serve', '--manifest', manifest],
    // Passes on CELERY_BROKER_URL and CELERY_RESULT_BACKEND, and keeps the log out of the demo.
    env: { MCP_CELERY_LOG_LEVEL: 'error', ...process.env },
  }),
);
try {
  await showTools();
  await showReport();
  await showCancellation();
  await showFailure();
} finally {
  await client.close();
}
