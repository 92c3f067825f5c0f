"""The fixture app with tasks of celery-batches."""

from __future__ import annotations

import json

from celery_batches import Batches, SimpleRequest
from fixture import SHARED_DIR, app


@app.task(name="count_clicks", base=Batches, flush_every=2, flush_interval=600, time_limit=5)
def count_clicks(requests: list[SimpleRequest]) -> None:
    """Counts a click."""
    clicks = [[it.kwargs["url"], it.kwargs.get("weight", 1), list(it.args)] for it in requests]
    (SHARED_DIR / "clicks.json").write_text(json.dumps(clicks))


@app.task(name="double", base=Batches, bind=True, flush_every=1)
def double(self: Batches, batch: list[SimpleRequest]) -> None:
    """Doubles a number."""
    for request in batch:
        self.backend.mark_as_done(request.id, request.args[0] * 2, request=request)
