"""FastMCP has a client and no agent, so the loop is the one that its users write."""

from __future__ import annotations

import asyncio

from fastmcp import Client
from fastmcp.client.transports import StdioTransport
from fastmcp.exceptions import ToolError
from mcp import MCPError
from script import OPTIONS, SERVER, next_move, serve


async def main() -> None:
    async with Client(SERVER.get("url") or StdioTransport(**SERVER), **OPTIONS) as client:

        async def run(_: str) -> None:
            tools = {tool.name: tool.input_schema for tool in await client.list_tools()}
            shown = None
            while move := next_move(tools, shown):
                try:
                    shown = (await client.call_tool(move["name"], move["args"])).structured_content
                except (ToolError, MCPError) as error:
                    shown = str(error)

        await serve(run)


asyncio.run(main())
