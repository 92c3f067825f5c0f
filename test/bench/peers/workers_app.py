"""Tasks for the benchmarks of the load that the bridge puts on workers."""

import time

from celery import Celery, Task

app = Celery("workers", broker="memory://")


@app.task(name="lag")
def lag(sent_ms: float) -> float:
    return time.time() * 1000 - sent_ms


@app.task(name="nap", bind=True)
def nap(self: Task) -> None:
    print(f"began {self.request.id}")
    time.sleep(600)
