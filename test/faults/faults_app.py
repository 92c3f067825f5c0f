"""Cheap tasks for the fault run. Workers log each start and outcome to the file FAULTS_LOG."""

import json
import logging
import os
import time
from typing import Any

import billiard.pool
from celery import Celery, Task, signals

app = Celery("faults", broker="memory://")
app.conf.update(json.loads(os.environ["FIXTURE_CONFIG"]))
LOG = os.open(os.environ["FAULTS_LOG"], os.O_WRONLY | os.O_APPEND)

# A process that ends its task in a warm shutdown would wait 30 s for its parent to notice. This makes it 1 s.
billiard.pool.GUARANTEE_MESSAGE_CONSUMPTION_RETRY_LIMIT = 10

# Celery's per-task log lines would cost more than the tasks do.
for name in ("celery.app.trace", "celery.worker.strategy"):
    logging.getLogger(name).setLevel(logging.CRITICAL)


def record(event: str, task: Task, task_id: str, **more: object) -> None:
    entry = {"event": event, "task": task.name, "id": task_id, "at": time.time_ns() // 1_000_000, **more}
    os.write(LOG, f"{json.dumps(entry)}\n".encode())


def run(task: Task, n: int, seconds: float, fail: bool) -> int:
    redelivered = bool(task.request.delivery_info.get("redelivered"))
    record("began", task, task.request.id, n=n, redelivered=redelivered)
    if seconds:
        time.sleep(seconds)
    if fail:
        raise ValueError(n)
    return n


@app.task(name="work", bind=True)
def work(self: Task, n: int, seconds: float, fail: bool = False) -> int:
    return run(self, n, seconds, fail)


@app.task(name="member", bind=True)
def member(self: Task, n: int, fail: bool) -> int:
    return run(self, n, 0, fail)


@app.task(name="last", bind=True)
def last(self: Task, before: int | list[int], fail: bool = False) -> int:
    return run(self, before[0] if isinstance(before, list) else before, 0, fail)


def succeeded(sender: Task, **_: Any) -> None:
    """Celery sends this signal once the callbacks are sent and the result is stored."""
    record("succeeded", sender, sender.request.id)


def failed(sender: Task, task_id: str, **_: Any) -> None:
    record("failed", sender, task_id)


def revoked(sender: Task, request: Any, **_: Any) -> None:
    record("revoked", sender, request.id)


signals.task_success.connect(succeeded)
signals.task_failure.connect(failed)
signals.task_revoked.connect(revoked)
