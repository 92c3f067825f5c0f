// The four tools of one task, without the bridge.
import { Server } from '@modelcontextprotocol/sdk/server/index.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import {
  CallToolRequestSchema,
  ErrorCode,
  ListToolsRequestSchema,
  McpError,
} from '@modelcontextprotocol/sdk/types.js';
import { read, revoke, send } from './celery.js';

/**
 * @typedef {object} Tool
 * @property {string} name
 * @property {string} description
 * @property {object} inputSchema
 * @property {(args: Record<string, unknown>) => Promise<Record<string, unknown>>} run
 */

const BY_TOKEN = {
  type: 'object',
  properties: { token: { type: 'string' }, wait: { type: 'number', description: 'Seconds to wait.' } },
  required: ['token'],
};

/** @type {Tool[]} */
const TOOLS = [
  {
    name: 'generate_report_start',
    description: 'Start building a revenue report for one user. Returns a token.',
    inputSchema: { type: 'object', properties: { user_id: { type: 'string' } }, required: ['user_id'] },
    run: async (args) => ({ token: send(args), status: 'PENDING' }),
  },
  {
    name: 'generate_report_status',
    description: 'Get the status and progress of a report.',
    inputSchema: BY_TOKEN,
    async run({ token, wait = 0 }) {
      const { status, data } = await read(String(token), Number(wait));
      if (status !== 'RUNNING') return { token, status };
      return { token, status, progress: (data?.percent ?? 0) / 100, metadata: data };
    },
  },
  {
    name: 'generate_report_result',
    description: 'Get a finished report.',
    inputSchema: BY_TOKEN,
    async run({ token, wait = 0 }) {
      const { status, data } = await read(String(token), Number(wait));
      if (status === 'COMPLETED') return { token, status, result: data };
      const message =
        status === 'FAILED' ? `${data?.exc_type}: ${String(data?.exc_message)}` : `The job is ${status}.`;
      return { token, status, error: { message } };
    },
  },
  {
    name: 'generate_report_cancel',
    description: 'Cancel a report.',
    inputSchema: BY_TOKEN,
    async run({ token, wait = 2 }) {
      await revoke(String(token));
      return { token, status: (await read(String(token), Number(wait))).status };
    },
  },
];

const server = new Server({ name: 'reports', version: '1.0.0' }, { capabilities: { tools: {} } });

server.setRequestHandler(ListToolsRequestSchema, () => ({
  tools: TOOLS.map(({ name, description, inputSchema }) => ({ name, description, inputSchema })),
}));

server.setRequestHandler(CallToolRequestSchema, async ({ params }) => {
  const tool = TOOLS.find(({ name }) => name === params.name);
  if (!tool) throw new McpError(ErrorCode.InvalidParams, `Unknown tool ${params.name}.`);
  const reply = await tool.run(params.arguments ?? {});
  return {
    content: [{ type: 'text', text: JSON.stringify(reply) }],
    structuredContent: reply,
    isError: 'error' in reply,
  };
});

// The Redis connections would keep the process alive after its client has gone.
process.stdin.on('end', () => process.exit());
await server.connect(new StdioServerTransport());
