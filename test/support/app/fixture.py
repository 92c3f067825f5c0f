"""The Celery app of the integration tests: a task for each way a job can go. Celery 5.2 and up."""

from __future__ import annotations

import json
import os
import signal
import time
from datetime import date, datetime, timezone
from decimal import Decimal
from pathlib import Path
from typing import Any
from uuid import UUID

import kombu
from celery import Celery, Task
from celery.exceptions import Ignore
from celery.signals import task_prerun

SHARED_DIR = Path(os.environ["FIXTURE_DIR"])

# CELERY_BROKER_URL wins; without it, nothing may reach a broker on Celery's default address.
app = Celery("fixture", broker="memory://")
app.conf.update(json.loads(os.environ.get("FIXTURE_CONFIG", "{}")))


class QuotaExceeded(Exception):
    pass


@task_prerun.connect
def record_execution(task_id: str, task: Task, **_: object) -> None:
    with (SHARED_DIR / "executions.jsonl").open("a") as log:
        log.write(json.dumps({"id": task_id, "task": task.name}) + "\n")


@app.task(name="echo")
def echo(*args: object, **kwargs: object) -> dict[str, object]:
    return {"args": args, "kwargs": kwargs}


@app.task(name="describe")
def describe(*args: object, **kwargs: object) -> dict[str, object]:
    return {
        "args": [repr(arg) for arg in args],
        "kwargs": {name: repr(arg) for name, arg in kwargs.items()},
    }


@app.task(name="add")
def add(x: float, y: float) -> float:
    return x + y


@app.task(name="request_info", bind=True)
def request_info(self: Task) -> dict[str, object]:
    fields = ("delivery_info", "timelimit", "eta", "expires", "retries", "headers")
    return {field: getattr(self.request, field) for field in fields}


@app.task(name="gate", bind=True)
def gate(self: Task, name: str, steps: list[Any] | None = None) -> str:
    """Report each of `steps` as PROGRESS, then do as gate.ts says until it opens the gate."""
    folder = SHARED_DIR / name
    folder.mkdir(exist_ok=True)
    for meta in steps or []:
        self.update_state(state="PROGRESS", meta=meta)
    (folder / "started").touch()

    updates = 0
    while True:
        update = folder / f"update-{updates}.json"
        if update.exists():
            self.update_state(**json.loads(update.read_bytes()))
            update.with_suffix(".done").touch()
            updates += 1
        elif (folder / "open").exists():
            (folder / "finished").touch()
            return "opened"
        else:
            time.sleep(0.01)


@app.task(name="sleep")
def sleep(seconds: float) -> float:
    time.sleep(seconds)
    return seconds


def typed_values() -> dict[str, object]:
    values: dict[str, object] = {
        "datetime": datetime(2024, 1, 2, 3, 4, 5, tzinfo=timezone.utc),
        "date": date(2024, 1, 2),
        "decimal": Decimal("19.99"),
        "uuid": UUID("12345678-1234-5678-1234-567812345678"),
    }
    if kombu.VERSION[:2] >= (5, 3):  # Older releases cannot serialize bytes.
        values.update(bytes="héllo".encode(), binary=b"\xff\x00\xfe")
    return values


@app.task(name="value")
def value(kind: str) -> object:
    return {
        "none": None,
        "big_int": 1915883588174806058,
        "nan": [float("nan"), float("inf"), float("-inf")],
        "typed": typed_values(),
        "unserializable": object(),
    }[kind]


@app.task(name="text")
def text(size: int) -> str:
    """`size` counts code points, so the string is longer by JavaScript's measure."""
    line = 'a "quoted" line 🎉\n'
    return (line * (size // len(line) + 1))[:size]


@app.task(name="fail")
def fail(kind: str) -> None:
    raise {
        "value": ValueError("bad input"),
        "no_args": RuntimeError(),
        "structured": QuotaExceeded({"limit": 10}, 42, None),
        "huge": RuntimeError("x" * 1_000_000),
        "secret": ConnectionError("cannot reach postgres://app:hunter2@db.invalid/reports"),
    }[kind]


@app.task(name="set_state", bind=True)
def set_state(self: Task, state: str, meta: Any) -> None:
    self.update_state(state=state, meta=meta)
    raise Ignore


@app.task(name="retry_once", bind=True)
def retry_once(self: Task, countdown: float = 1, with_exc: bool = True) -> str:
    if self.request.retries == 0:
        raise self.retry(countdown=countdown, exc=ConnectionError("try again") if with_exc else None)
    return "second try"


@app.task(name="die")
def die() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


@app.task(name="ignored", ignore_result=True)
def ignored() -> str:
    return "ignored"


@app.task(name="identity")
def identity(value: object) -> object:
    return value
