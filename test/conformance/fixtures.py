"""The tasks behind the tools that the conformance suite asks for."""

import time
from base64 import b64encode

from celery import Celery, Task

app = Celery("fixtures", broker="memory://")


@app.task(name="greet")
def greet(name: str = "world", **_: object) -> str:
    return f"Hello, {name}!"


@app.task(name="slow_compute")
def slow_compute(seconds: float = 0, label: str = "") -> str:
    time.sleep(seconds)
    return f"{label} is done"


@app.task(name="fail")
def fail(after: float = 0) -> None:
    time.sleep(after)
    raise RuntimeError("This task always fails")


@app.task(name="oversized")
def oversized() -> str:
    return "x" * 2000


@app.task(name="count", bind=True)
def count(self: Task) -> str:
    for percent in (0, 50, 100):
        time.sleep(0.2)
        self.update_state(state="PROGRESS", meta={"percent": percent})
    time.sleep(0.2)
    return "counted"


@app.task(name="blocks")
def blocks(kinds: list[str]) -> list[dict[str, object]]:
    fields: dict[str, dict[str, object]] = {
        "text": {"text": "Three kinds of content"},
        "image": {"mimeType": "image/png", "data": b64encode(b"\x89PNG\r\n\x1a\n").decode()},
        "audio": {"mimeType": "audio/wav", "data": b64encode(b"RIFF\x04\0\0\0WAVE").decode()},
        "resource": {"resource": {"uri": "test://note", "mimeType": "text/plain", "text": "A note"}},
    }
    return [{"type": kind, **fields[kind]} for kind in kinds]
