"""The fixture app, for the worker settings under which a callback would harm its job."""

from __future__ import annotations

import os

from celery import Task
from fixture import SHARED_DIR, app

if "DJANGO_STYLE" in os.environ:
    app.config_from_object({name: True for name in os.environ["DJANGO_STYLE"].split()}, namespace="CELERY")


class Cleaning(Task):
    def on_failure(self, exc: Exception, task_id: str, *_: object) -> None:
        (SHARED_DIR / f"{task_id}.on_failure").touch()


@app.task(name="fail_and_clean", base=Cleaning)
def fail_and_clean() -> None:
    raise ValueError("bad input")


def strict_router(name: str, *_: object, **__: object) -> dict[str, str]:
    return {"queue": getattr(app.tasks[name], "queue", "celery")}
