"""The worker that all Celery peers share, and Celery's own client as the first peer."""

import json
import logging
import sys
import time

from celery import Celery, chord, group

app = Celery("bench", broker="memory://")
# A log line for each job would slow the worker, and so flatter every ratio.
for name in ("celery.app.trace", "celery.worker.strategy"):
    logging.getLogger(name).setLevel(logging.WARNING)
app.conf.task_routes = {"parked": {"queue": "parked"}}


@app.task(name="echo")
def echo(user_id: str) -> str:
    return user_id


@app.task(name="parked")
def parked(user_id: str) -> str:
    return user_id


@app.task(name="count")
def count_of(results: list[str]) -> int:
    return len(results)


def workflow(count: int, joined: bool) -> float:
    names = [str(n) for n in range(count)]
    began = time.perf_counter()
    members = [echo.s(user_id=name) for name in names]
    result = (chord(members, count_of.s()) if joined else group(members)).apply_async().get(timeout=45)
    took = (time.perf_counter() - began) * 1000
    assert result == (count if joined else names)
    return took


def round_trips(count: int) -> list[float]:
    times = []
    for n in range(count):
        began = time.perf_counter()
        result = echo.delay(user_id=str(n)).get(timeout=10)
        times.append((time.perf_counter() - began) * 1000)
        assert result == str(n)
    return times


def starts(count: int) -> float:
    began = time.perf_counter()
    for n in range(count):
        parked.apply_async(kwargs={"user_id": str(n)})
    return count / (time.perf_counter() - began)


if __name__ == "__main__":
    for line in sys.stdin:
        request = json.loads(line)
        measure = {"round_trips": round_trips, "starts": starts, "workflow": workflow}[request["method"]]
        print(json.dumps({"id": request["id"], "result": measure(**request["params"])}), flush=True)
