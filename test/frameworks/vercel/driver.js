// The Vercel AI SDK's end of ../agent.ts.
import { createInterface } from 'node:readline';
import { createMCPClient } from '@ai-sdk/mcp';
import { Experimental_StdioMCPTransport as StdioTransport } from '@ai-sdk/mcp/mcp-stdio';
import { ToolLoopAgent } from 'ai';
import { MockLanguageModelV4 } from 'ai/test';

const lines = createInterface(process.stdin)[Symbol.asyncIterator]();
const read = async () => JSON.parse((await lines.next()).value ?? 'null');
const write = (line) => console.log(JSON.stringify(line));

const model = new MockLanguageModelV4({
  async doGenerate({ prompt, tools }) {
    const output = prompt.at(-1).content.at(-1).output?.value ?? null;
    write({
      tools: Object.fromEntries(tools.map(({ name, inputSchema }) => [name, inputSchema])),
      shown: output === null || typeof output === 'string' ? output : JSON.stringify(output),
    });
    const { id, name, args } = await read();
    const part = name
      ? { type: 'tool-call', toolCallId: id, toolName: name, input: JSON.stringify(args) }
      : { type: 'text', text: 'Done.' };
    return {
      content: [part],
      finishReason: { unified: name ? 'tool-calls' : 'stop' },
      usage: { inputTokens: {}, outputTokens: {} },
      warnings: [],
    };
  },
});

const { server, options } = await read();
const client = await createMCPClient({
  transport: server.url ? { type: 'http', ...server } : new StdioTransport(server),
});
const agent = new ToolLoopAgent({ model, tools: await client.tools() });
for (let line = await read(); line; line = await read()) {
  const interrupt = new AbortController();
  process.once('SIGUSR2', () => interrupt.abort());
  const ended = await agent
    .generate({ ...line, ...options, abortSignal: interrupt.signal })
    .then(() => 'done', String);
  write({ ended });
}
await client.close();
