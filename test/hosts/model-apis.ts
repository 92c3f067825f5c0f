/** The manifest's `name`, which each host puts into the names of the tools. */
export const SERVER = 'shop';

export interface Call {
  name: string;
  args: Record<string, unknown>;
}

export interface Prompt {
  tools: Array<{ name: string; arguments: string[] }>;
  /** After a call, the tool's output in the host's own wrapping. */
  lastMessage: unknown;
}

/** The part of a provider's streaming API that a host needs. An answer is a list of server-sent events. */
export interface ModelApi<Request = unknown> {
  path: string;
  toolName(name: string): string;
  read(request: Request): Prompt;
  call(call: Call, id: string): object[];
  say(text: string): object[];
}

export interface Declaration {
  name: string;
  parameters?: { properties?: object };
  parametersJsonSchema?: { properties?: object };
}

const toolOf = ({ name, parameters, parametersJsonSchema }: Declaration) => ({
  name,
  arguments: Object.keys((parameters ?? parametersJsonSchema)?.properties ?? {}),
});

const NAMESPACE = `mcp__${SERVER}`;
const response = (item: object) => [
  { type: 'response.created', response: { id: 'response' } },
  { type: 'response.output_item.done', item },
  { type: 'response.completed', response: { id: 'response' } },
];

export const openAiResponses: ModelApi<{
  tools: Array<{ name?: string; tools?: Declaration[] }>;
  input: unknown[];
}> = {
  path: '/responses',
  toolName: (name) => name,
  read: ({ tools, input }) => ({
    tools: tools.find(({ name }) => name === NAMESPACE)?.tools?.map(toolOf) ?? [],
    lastMessage: input.at(-1),
  }),
  call: ({ name, args }, call_id) =>
    response({ type: 'function_call', call_id, namespace: NAMESPACE, name, arguments: JSON.stringify(args) }),
  say: (text) => response({ type: 'message', role: 'assistant', content: [{ type: 'output_text', text }] }),
};

const candidate = (part: object) => [
  { candidates: [{ content: { role: 'model', parts: [part] }, finishReason: 'STOP' }] },
];

export const geminiContent: ModelApi<{
  tools: Array<{ functionDeclarations?: Declaration[] }>;
  contents: Array<{ parts: Array<{ functionResponse?: { response: { error?: string } } }> }>;
}> = {
  path: ':streamGenerateContent',
  toolName: (name) => `mcp_${SERVER}_${name}`,
  read: ({ tools, contents }) => ({
    tools: tools.flatMap((it) => it.functionDeclarations ?? []).map(toolOf),
    // An error begins with the JSON of the call, which is not part of the reply.
    lastMessage: contents
      .at(-1)
      ?.parts.map(
        (part) => part.functionResponse?.response.error?.replace(/^.*? with response: /, '') ?? part,
      ),
  }),
  call: (functionCall) => candidate({ functionCall }),
  say: (text) => candidate({ text }),
};

const completion = (delta: object, finish_reason: string) => [
  { choices: [{ index: 0, delta: { role: 'assistant', ...delta }, finish_reason }] },
];

export const openAiChat: ModelApi<{ tools: Array<{ function: Declaration }>; messages: unknown[] }> = {
  path: '/chat/completions',
  toolName: (name) => `${SERVER}_${name}`,
  read: ({ tools, messages }) => ({
    tools: tools.map((it) => toolOf(it.function)),
    lastMessage: messages.at(-1),
  }),
  call: ({ name, args }, id) =>
    completion(
      {
        tool_calls: [{ index: 0, id, type: 'function', function: { name, arguments: JSON.stringify(args) } }],
      },
      'tool_calls',
    ),
  say: (content) => completion({ content }, 'stop'),
};
