"""Through langchain-mcp-adapters where that is installed, and otherwise through langchain.mcp."""

from __future__ import annotations

import asyncio
from importlib.util import find_spec
from typing import Any

from langchain.agents import create_agent
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage, BaseMessage, ToolMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.utils.function_calling import convert_to_openai_function
from script import OPTIONS, SERVER, next_move, serve


class Scripted(BaseChatModel):
    @property
    def _llm_type(self) -> str:
        return "scripted"

    def bind_tools(self, tools: Any, **_: Any) -> Any:
        return self.bind(tools={tool.name: convert_to_openai_function(tool)["parameters"] for tool in tools})

    def _generate(self, messages: list[BaseMessage], *_: Any, **bound: Any) -> ChatResult:
        move = next_move(
            bound["tools"], str(messages[-1].text) if isinstance(messages[-1], ToolMessage) else None
        )
        message = AIMessage("", tool_calls=[move]) if move else AIMessage("Done.")
        return ChatResult(generations=[ChatGeneration(message=message)])


async def serve_with(tools: list[Any]) -> None:
    agent = create_agent(Scripted(), tools)
    await serve(lambda prompt: agent.ainvoke({"messages": [prompt]}))


async def main() -> None:
    if find_spec("langchain_mcp_adapters"):
        from langchain_mcp_adapters.client import MultiServerMCPClient

        connection = {"transport": "http" if "url" in SERVER else "stdio", **SERVER, **OPTIONS}
        await serve_with(await MultiServerMCPClient({"jobs": connection}).get_tools())
    else:
        from langchain.mcp import MCPAdapter

        async with MCPAdapter({"mcpServers": {"jobs": SERVER}}) as adapter:
            await serve_with(await adapter.list_tools())


asyncio.run(main())
