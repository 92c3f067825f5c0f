"""The drivers' end of ../agent.ts: the model's moves come in on stdin, and what it is shown goes out."""

from __future__ import annotations

import asyncio
import json
import signal
import sys
from collections.abc import Awaitable, Callable
from typing import Any

_setup = json.loads(sys.stdin.readline())
SERVER: dict[str, Any] = _setup["server"]
OPTIONS: dict[str, Any] = _setup["options"]


def _write(**line: object) -> None:
    print(json.dumps(line), flush=True)


def next_move(tools: dict[str, Any], shown: object) -> dict[str, Any]:
    """Shows the model its tools and the last output. Gives a call's `id`, `name` and `args`, or nothing."""
    _write(tools=tools, shown=shown if shown is None or isinstance(shown, str) else json.dumps(shown))
    move: dict[str, Any] = json.loads(sys.stdin.readline())
    return move


async def serve(run: Callable[[str], Awaitable[object]]) -> None:
    """Runs the agent once for each prompt. SIGUSR2 is a person who interrupts the run."""
    while line := await asyncio.to_thread(sys.stdin.readline):
        running = asyncio.ensure_future(run(json.loads(line)["prompt"]))
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR2, running.cancel)
        try:
            await running
            _write(ended="done")
        except (Exception, asyncio.CancelledError) as error:
            _write(ended=f"{type(error).__name__}: {error}")
