"""One task, which records each time it begins."""

import json
import os
import time

from celery import Celery, Task

app = Celery("faults", broker="memory://")
app.conf.update(json.loads(os.environ["FIXTURE_CONFIG"]))


@app.task(name="work", bind=True)
def work(self: Task, n: int, seconds: float, fail: bool) -> int:
    entry = {"n": n, "token": self.request.id, "again": bool(self.request.delivery_info.get("redelivered"))}
    with open(os.environ["FAULTS_LOG"], "a") as log:
        log.write(json.dumps(entry) + "\n")
    time.sleep(seconds)
    if fail:
        raise ValueError(n)
    return n
