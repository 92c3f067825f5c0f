from celery import Celery, Task, shared_task
from flask import Flask, current_app

flask_app = Flask("webapp")


class InContext(Task):
    def __call__(self, *args, **kwargs):
        with flask_app.app_context():
            return self.run(*args, **kwargs)


celery_app = Celery("webapp", task_cls=InContext, broker="redis://127.0.0.1:1", backend="cache+memory://")


@shared_task
def greet(name: str):
    return f"{current_app.name} greets {name}"
