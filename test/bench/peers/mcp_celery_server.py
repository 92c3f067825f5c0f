"""mcp-celery at its fastest: a blocking call that polls each millisecond, or polling tools for starts."""

import logging
import sys

from bench_app import app, echo, parked
from mcp_celery import AsyncToolServer
from mcp_celery.exposure import BlockingExposureStrategy, PollingExposureStrategy

blocking = sys.argv[1] == "echo"
strategy = (
    BlockingExposureStrategy(poll_interval=0.001, poll_backoff=1) if blocking else PollingExposureStrategy()
)
server = AsyncToolServer("bench", celery_app=app, strategy=strategy)
server.register_async_tool(echo if blocking else parked, name=sys.argv[1])
logging.disable(logging.INFO)
server.run()
