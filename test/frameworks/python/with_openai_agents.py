from __future__ import annotations

import asyncio
from typing import Any

from agents import Agent, Model, ModelResponse, Runner, Usage
from agents.mcp import MCPServerStdio, MCPServerStreamableHttp
from agents.testing import assistant_message, function_call
from script import OPTIONS, SERVER, next_move, serve


class Scripted(Model):
    async def get_response(self, input: Any, tools: list[Any], **_: Any) -> ModelResponse:
        shown = input[-1].get("output")
        if isinstance(shown, list):
            shown = "".join(part["text"] for part in shown)
        schemas = {
            tool.name: {**tool.params_json_schema, "strict": tool.strict_json_schema} for tool in tools
        }
        move = next_move(schemas, shown)
        item = (
            function_call(move["name"], move["args"], call_id=move["id"])
            if move
            else assistant_message("Done.")
        )
        return ModelResponse(output=[item], usage=Usage(), response_id=None)

    def stream_response(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError


async def main() -> None:
    mcp_config = OPTIONS.pop("mcp_config", {})
    connect = MCPServerStreamableHttp if "url" in SERVER else MCPServerStdio
    async with connect(SERVER, **OPTIONS) as server:
        agent = Agent(name="test", model=Scripted(), mcp_servers=[server], mcp_config=mcp_config)
        await serve(lambda prompt: Runner.run(agent, prompt))


asyncio.run(main())
