"""The fixture app with a task that returns its headers, which Celery 5.2 has only as attributes."""

from celery import Task
from fixture import app


@app.task(name="read_request", bind=True)
def read_request(self: Task, names: list) -> dict:
    return {name: self.request.get(name) for name in names}
