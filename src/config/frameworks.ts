import type { Launch } from './launch.js';
import type { Framework } from './targets.js';

/** A JSON string is also a valid Python and JavaScript string literal. */
const quote = (text: string): string => JSON.stringify(text);
const list = (texts: string[]): string => `[${texts.map(quote).join(', ')}]`;
const namesOf = ({ variables }: Launch): string => list(variables.map(({ name }) => name));

const pythonParams = (launch: Launch): string => `BRIDGE_VARIABLES: list[str] = ${namesOf(launch)}
BRIDGE_PARAMS = {
    "command": ${quote(launch.command)},
    "args": ${list(launch.args)},
    "env": {name: os.environ[name] for name in BRIDGE_VARIABLES if name in os.environ},
}`;

/** A complete module for each framework, which defines `bridge`. */
export const SNIPPETS: Record<Framework, (launch: Launch) => string> = {
  'openai-agents': (launch) => `import os

from agents.mcp import MCPServerStdio

${pythonParams(launch)}

# async with bridge:
#     await Runner.run(Agent(name="assistant", mcp_servers=[bridge]), "...")
bridge = MCPServerStdio(BRIDGE_PARAMS, name=${quote(launch.name)}, client_session_timeout_seconds=${launch.timeout})
`,

  'pydantic-ai': (launch) => `import os

from fastmcp.client.transports import StdioTransport
from pydantic_ai.mcp import MCPToolset

${pythonParams(launch)}

# await Agent(model, toolsets=[bridge]).run("...")
bridge = MCPToolset(
    StdioTransport(**BRIDGE_PARAMS),
    # By default, two errors in a row from one tool end the run.
    tool_error_behavior="failed",
    init_timeout=${launch.timeout},
    read_timeout=${launch.timeout},
)
`,

  langchain: (launch) => `import os
from contextlib import asynccontextmanager
from datetime import timedelta

from langchain_mcp_adapters.client import MultiServerMCPClient
from langchain_mcp_adapters.tools import load_mcp_tools

${pythonParams(launch)}


# async with bridge() as tools:
#     await create_agent(model, tools).ainvoke({"messages": "..."})
@asynccontextmanager
async def bridge():
    timeout = {"read_timeout_seconds": timedelta(seconds=${launch.timeout})}
    connection = {"transport": "stdio", "session_kwargs": timeout, **BRIDGE_PARAMS}
    # One session: the tools of get_tools() would start a new bridge for every call.
    async with MultiServerMCPClient({${quote(launch.name)}: connection}).session(${quote(launch.name)}) as session:
        yield await load_mcp_tools(session)
`,

  'google-genai': (launch) => `import os
from contextlib import asynccontextmanager

from mcp import ClientSession, StdioServerParameters
from mcp.client.stdio import stdio_client

${pythonParams(launch)}


# async with bridge() as session:
#     await client.aio.models.generate_content(model=model, contents="...", config={"tools": [session]})
@asynccontextmanager
async def bridge():
    async with stdio_client(StdioServerParameters(**BRIDGE_PARAMS)) as (read, write):
        # A session has no timeout. If you give it one, allow ${launch.timeout} seconds.
        async with ClientSession(read, write) as session:
            await session.initialize()
            yield session
`,

  fastmcp: (launch) => `import os

from fastmcp import Client
from fastmcp.client.transports import StdioTransport

${pythonParams(launch)}

# async with bridge:
#     await bridge.list_tools()
bridge = Client(StdioTransport(**BRIDGE_PARAMS), timeout=${launch.timeout})
`,

  'vercel-ai': (launch) => `import { createMCPClient } from "@ai-sdk/mcp";
import { Experimental_StdioMCPTransport } from "@ai-sdk/mcp/mcp-stdio";

const variables = new Set(${namesOf(launch)});

// await generateText({ model, tools: await bridge.tools(), stopWhen: stepCountIs(20), prompt: "..." });
// await bridge.close();
// A tool call has no timeout. If you give it one, allow ${launch.timeout} seconds.
export const bridge = await createMCPClient({
  transport: new Experimental_StdioMCPTransport({
    command: ${quote(launch.command)},
    args: ${list(launch.args)},
    env: Object.fromEntries(
      Object.entries(process.env).flatMap(([name, value = ""]) => (variables.has(name) ? [[name, value]] : [])),
    ),
  }),
});
`,
};
