from .celery import app


@app.task(queue="urgent", priority=3, soft_time_limit=5, time_limit=10, expires=30, ignore_result=True)
def by_option():
    pass


@app.task
def by_glob():
    pass


@app.task(queue="media", routing_key="media.video")
def by_topic():
    pass


@app.task
def by_function():
    pass


@app.task
def by_argument(size: str):
    pass


@app.task(queue="everyone")
def by_broadcast():
    pass
