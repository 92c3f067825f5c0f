"""The fixture app, with tasks whose states are as large as a test asks."""

from __future__ import annotations

import time

from celery import Task
from fixture import SHARED_DIR, app


@app.task(name="filler")
def filler(size: int) -> str:
    return "x" * size


@app.task(name="rows")
def rows(size: int) -> list[dict[str, object]]:
    """About `size` bytes of JSON."""
    return [{"id": 10**6 + n, "name": f"{n:072}"} for n in range(size // 101)]


@app.task(name="repeated")
def repeated(size: int) -> list[str]:
    """A pickle holds the text once."""
    return ["x" * 10_000] * (size // 10_000)


@app.task(name="explode")
def explode(size: int) -> None:
    raise ValueError("x" * size)


@app.task(name="report", bind=True)
def report(self: Task, size: int, name: str) -> str:
    """Stores a large progress state, and returns when the gate of this name opens."""
    self.update_state(state="PROGRESS", meta={"log": "x" * size})
    while not (SHARED_DIR / name / "open").exists():
        time.sleep(0.02)
    return "opened"
