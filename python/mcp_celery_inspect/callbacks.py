"""Whether a worker of this app could publish the bridge's callbacks. Nothing is published."""

from __future__ import annotations

from typing import Any

CALLBACK_TASKS = ("mcp-celery.succeeded", "mcp-celery.failed")


def callback_problem(app: Any) -> str | None:
    if app.conf.task_always_eager:
        return (
            "The app has task_always_eager on, so a job with a callback that fails would skip its "
            "on_failure. Turn task_always_eager off on the workers."
        )
    try:
        # Before Celery 5.7, making the sender looks up the default queue.
        _ = app.amqp.send_task_message
    except KeyError:
        return (
            f'The app has task_create_missing_queues off and no queue "{app.conf.task_default_queue}", so '
            "publishing a callback would fail the job. Set task_default_queue to one of its task_queues."
        )
    except Exception:
        # It also loads the broker's client library, which only the workers need to have.
        pass
    for name in CALLBACK_TASKS:
        try:
            app.amqp.router.route({"queue": next(iter(app.amqp.queues), None)}, name, (), {})
        except Exception as error:
            return (
                f"The app's router raises {type(error).__name__} for the task {name}, so publishing a "
                f"callback would fail the job. Have it return None for {' and '.join(CALLBACK_TASKS)}."
            )
    return None
