"""The fixture app, with tasks that go missing, or keep running after a revoke."""

import subprocess
import sys

from celery import chord
from celery.exceptions import Ignore
from fixture import SHARED_DIR, add, app, gate, identity

CHILD = """
import pathlib, sys, time
folder = pathlib.Path(sys.argv[1])
(folder / "started").touch()
while not (folder / "open").exists():
    time.sleep(0.01)
(folder / "finished").touch()
"""


@app.task(name="replacing", bind=True)
def replacing(self, name):
    return self.replace(chord([gate.s(name), add.s(1, 2)], identity.s()))


@app.task(name="limited", rate_limit="2/m")
def limited():
    return "through"


@app.task(name="ignoring")
def ignoring():
    raise Ignore


@app.task(name="stubborn")
def stubborn(name):
    try:
        gate(name)
    except BaseException:
        gate(name)
    return "survived"


@app.task(name="delegating")
def delegating(name):
    subprocess.Popen([sys.executable, "-c", CHILD, str(SHARED_DIR / name)]).wait()


@app.task(name="abandoning", bind=True)
def abandoning(self):
    identity.apply_async((self.request.id,), countdown=600)
    raise Ignore


def route(name, args, kwargs, options, task=None):
    return {"queue": "celery"}
