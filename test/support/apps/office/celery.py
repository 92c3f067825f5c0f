"""A sample app for `init`: tasks not meant for agents, and signatures that give little type information."""

import functools

from celery import Celery, chain

app = Celery("office", include=["office._jobs", "sweeper"])
app.conf.beat_schedule = {"nightly": {"task": "office.celery.digest", "schedule": 86400}}
DRY = True


@app.on_after_configure.connect
def early(sender, **_):
    sender.add_periodic_task(60, sender.signature("office.celery.poll"), name="each minute")


@app.on_after_finalize.connect
def late(sender, **_):
    sender.add_periodic_task(60, rotate.s("hunter2"))
    sender.add_periodic_task(60, chain(poll.si(), index.si()), name="both")


def dry_run(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return "dry" if kwargs.pop("dry", True) else function(*args, **kwargs)

    return wrapper


@app.task
def digest(title: str = "# Today\n\n  news\n"):
    """Sum up the day.

    E-mail: it sends one to each user.
    """
    return title


@app.task
def poll():
    pass


@app.task
def index():
    pass


@app.task
def rotate(key):
    pass


@app.task(name="office.rebuild")
def _rebuild():
    pass


@app.task(name="office.refundOrder")
def give_back(order: int):
    pass


@app.task
def payload_size():
    """Count the dropdowns that the sender of an email saw."""


@app.task
def tidy(really=False, hours=1, label="all", tags=(), extra=None, dry=DRY):
    return ["emptied" if really else "kept", hours]


@app.task
@dry_run
def guarded():
    return "ran"


@app.task(bind=True)
def count_down(self, n, note="none"):
    if n > 0:
        raise self.retry(args=[n - 1], countdown=0)
    return [self.request.retries, note]


@app.task(bind=True)
def by_keyword(self, n):
    if n > 0:
        raise self.retry(args=self.request.args, kwargs={"n": n - 1}, countdown=0)
    return self.request.retries


@app.task(bind=True)
def by_variable(self, n, total=0):
    following = (n - 1, total + n)
    if n > 0:
        raise self.retry(following, countdown=0)
    return total


@app.task
def archive(**kwargs):
    folder = kwargs["folder"]
    if "owner" in kwargs:
        folder += kwargs["owner"]
    return [folder, kwargs.get("days", 90), kwargs.pop("force", False)]


@app.task
def forward(**options):
    return dict(options, level=options.get("level", 1))
