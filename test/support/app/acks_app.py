"""Tasks with `acks_late` whose first run fails, and whose later runs return."""

from __future__ import annotations

import os
import signal
import time

from fixture import SHARED_DIR, app

__all__ = ["app"]


def fail_once(name: str, how: str) -> str:
    """A later run waits for the file NAME.open, so that a test sees the job between the two outcomes."""
    marker = SHARED_DIR / name
    if marker.exists():
        while not marker.with_suffix(".open").exists():
            time.sleep(0.01)
        return "second run"
    marker.touch()
    if how == "hang":
        time.sleep(60)
    if how == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    raise ValueError("first run")


@app.task(name="unacked", acks_late=True, acks_on_failure_or_timeout=False)
def unacked(name: str, how: str) -> str:
    return fail_once(name, how)


@app.task(name="rejecting", acks_late=True, reject_on_worker_lost=True)
def rejecting(name: str, how: str) -> str:
    return fail_once(name, how)
