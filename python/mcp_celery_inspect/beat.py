"""Reads the app's beat schedule."""

from __future__ import annotations

import os
import sys
import threading
from typing import Any

from .settings import to_json

QUERY_TIMEOUT_SECONDS = 5


def rows_of(model: Any) -> list[dict[str, Any]]:
    from django.db import connections, router

    connection = connections[router.db_for_read(model)]
    # Connecting would create the SQLite file.
    if connection.vendor == "sqlite" and not os.path.isfile(connection.settings_dict["NAME"]):
        raise FileNotFoundError
    return list(model._base_manager.values("name", "task", "enabled"))


def stored_entries(notes: list[str]) -> list[dict[str, Any]]:
    """Reads django-celery-beat's entries, in a thread because a driver may block for minutes."""
    django = sys.modules.get("django.apps")
    if not (django and django.apps.ready and django.apps.is_installed("django_celery_beat")):
        return []
    outcome: list[Any] = []

    def read() -> None:
        try:
            outcome.append(rows_of(django.apps.get_model("django_celery_beat", "PeriodicTask")))
        except Exception as error:  # The error's message may contain a password.
            outcome.append(type(error).__name__)

    thread = threading.Thread(target=read, daemon=True)
    thread.start()
    thread.join(QUERY_TIMEOUT_SECONDS)
    rows = outcome[0] if outcome else "timed out"
    if isinstance(rows, list):
        return rows
    notes.append(
        f"TODO: the table of django-celery-beat could not be read ({rows}), so its tasks are not flagged."
    )
    return []


def schedule_of(app: Any, notes: list[str]) -> list[dict[str, Any]]:
    """The app must be finalized, so that the schedule includes entries from `add_periodic_task`."""
    try:
        entries = (app.conf.beat_schedule or {}).items()
        configured = [{**to_json(entry), "name": str(name)} for name, entry in entries]
    except Exception as error:
        notes.append(
            f"TODO: beat_schedule could not be read ({type(error).__name__}), so its tasks are not flagged."
        )
        configured = []
    return configured + stored_entries(notes)
