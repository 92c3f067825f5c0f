"""Describes a task's base classes. src/celery/task-bases.ts recognizes libraries by their methods."""

from __future__ import annotations

from contextlib import suppress
from typing import Any


def lock_seconds(task: Any) -> float | None:
    """The expiry of a celery-singleton or celery-once lock, if the task has one."""
    seconds = None
    with suppress(AttributeError, KeyError):
        if hasattr(task, "aquire_lock"):
            seconds = task.lock_expiry or task.singleton_config.lock_expiry
        else:
            seconds = task.once.get("timeout") or task.default_timeout
    return seconds if isinstance(seconds, (int, float)) and seconds > 0 else None


def base_of(task: Any) -> dict[str, Any]:
    names = {name for base in type(task).__mro__ for name in vars(base)}
    return {"attributes": sorted(names), "lock_seconds": lock_seconds(task)}
