// The two ends of an MCP task, in protocol 2025-11-25. What happens between them is each example's own.
/** @import { Client } from '@modelcontextprotocol/sdk/client/index.js' */
import { CreateTaskResultSchema } from '@modelcontextprotocol/sdk/types.js';

/** @param {Client} client */
export async function startReport(client) {
  const params = { name: 'generate_report', arguments: { user_id: 'ada' }, task: {} };
  console.log(`\ntools/call ${JSON.stringify(params)}`);
  const { task, _meta } = await client.request({ method: 'tools/call', params }, CreateTaskResultSchema);
  console.log(`  ${task.status}, task ${task.taskId}`);
  return { task, uri: String(_meta?.resourceUri) };
}

/**
 * @param {Client} client
 * @param {string} uri
 */
export async function showResource(client, uri) {
  console.log(`resources/read ${uri}`);
  const { contents } = await client.readResource({ uri });
  for (const content of contents) if ('text' in content) console.log(`  ${content.text}`);
}
