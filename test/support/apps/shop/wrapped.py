import functools

from celery import Task

from .celery import app


class Request:
    pass


class WithRequest(Task):
    def __call__(self, *args, **kwargs):
        request = Request()
        return self.run(request, *args, **kwargs)


def for_tenant(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        kwargs["schema"] = f"tenant_{kwargs.pop('tenant_id')}"
        return function(*args, **kwargs)

    return wrapper


def with_database(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        kwargs["email"] = kwargs["email"].lower()
        return function("db", *args, session="session", **kwargs)

    return wrapper


def careless(function):
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


@app.task(bind=True, autoretry_for=(OSError,))
def bound(self, n: int):
    return [self.name, n]


@app.task(bind=True, name="shop.wrapped.stacked")
@for_tenant
@careless
def stacked(self, scan: int, schema: str):
    """Scan a tenant."""
    return [scan, schema]


@app.task(base=WithRequest)
def injected(request: Request, page: int):
    return [type(request).__name__, page]


@app.task
@with_database
def subscribe(db, email: str, session):
    return [db, email, session]


class Export(Task):
    """Export a year."""

    name = "shop.wrapped.class_based"

    def run(self, year: int):
        return year


app.register_task(Export())
