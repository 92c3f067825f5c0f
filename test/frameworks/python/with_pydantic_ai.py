from __future__ import annotations

import asyncio

from fastmcp.client.transports import StdioTransport
from pydantic_ai import Agent
from pydantic_ai.mcp import MCPToolset
from pydantic_ai.messages import (
    ModelMessage,
    ModelResponse,
    RetryPromptPart,
    TextPart,
    ToolCallPart,
    ToolReturnPart,
)
from pydantic_ai.models.function import AgentInfo, FunctionModel
from script import OPTIONS, SERVER, next_move, serve


async def scripted(messages: list[ModelMessage], info: AgentInfo) -> ModelResponse:
    last, shown = messages[-1].parts[-1], None
    if isinstance(last, ToolReturnPart):
        shown = last.model_response_str()
    elif isinstance(last, RetryPromptPart):
        shown = last.model_response()
    move = next_move({tool.name: tool.parameters_json_schema for tool in info.function_tools}, shown)
    return ModelResponse(
        [ToolCallPart(move["name"], move["args"], move["id"]) if move else TextPart("Done.")]
    )


async def main() -> None:
    toolset = MCPToolset(SERVER.get("url") or StdioTransport(**SERVER), **OPTIONS)
    async with Agent(FunctionModel(scripted), toolsets=[toolset]) as agent:
        await serve(agent.run)


asyncio.run(main())
