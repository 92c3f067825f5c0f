// Usage: bare-server.js TOOL_COUNT [celery]. A minimal MCP SDK server. Without `celery`, its tools do nothing.
import { Server } from '@modelcontextprotocol/server';
import { serveStdio } from '@modelcontextprotocol/server/stdio';

const inputSchema = { type: 'object', properties: { user_id: { type: 'string' } } };
const tools = Array.from({ length: Number(process.argv[2]) }, (_, n) => ({
  name: `tool${n}`,
  description: 'A tool.',
  inputSchema,
}));
const run = process.argv[3] ? (await import('./bare-celery.js')).run : async () => ({});

serveStdio(() => {
  const server = new Server({ name: 'bare', version: '0' }, { capabilities: { tools: {} } });
  server.setRequestHandler('tools/list', () => ({ tools }));
  server.setRequestHandler('tools/call', async ({ params }) => {
    const reply = await run(params.name, params.arguments);
    return { content: [{ type: 'text', text: JSON.stringify(reply) }], structuredContent: reply };
  });
  return server;
});
