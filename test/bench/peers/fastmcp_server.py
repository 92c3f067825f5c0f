"""FastMCP's background tasks on Redis, with the worker that it runs itself, checking each millisecond."""

import logging
import os
from datetime import timedelta

from fastmcp import FastMCP
from fastmcp_tasks import TasksExtension

mcp = FastMCP("bench")
mcp.add_extension(
    TasksExtension(url=os.environ["PEER_REDIS"], minimum_check_interval=timedelta(milliseconds=1))
)


@mcp.tool(task=True)
async def echo(user_id: str) -> str:
    return user_id


logging.disable(logging.INFO)
mcp.run(show_banner=False)
