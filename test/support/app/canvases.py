"""The fixture app, with workflows' steps, tasks that start canvases, and Python's client as an oracle."""

import gc
import json
import os
import sys
import time
from uuid import uuid4

from celery import chain, chord, group
from fixture import add, fail, gate, identity
from headers_app import read_request  # noqa: F401
from missing_jobs_app import app


@app.task(name="note")
def note(*previous, tag):
    return [tag, *previous] if previous else tag


@app.task(name="total")
def total(numbers):
    return sum(numbers)


@app.task(name="priorities", bind=True)
def priorities(self, before=()):
    return [*before, self.request.delivery_info["priority"]]


@app.task(name="split")
def split(kind, numbers=(), name=None):
    parts = [add.s(n, n) for n in numbers]
    return {
        "chord": lambda: chord(parts, total.s())(),
        "group": lambda: group(parts)(),
        "chain": lambda: (add.s(1, 1) | add.s(10) | add.s(100)).delay(),
        "mixed": lambda: (add.s(1, 1) | group(add.s(n) for n in numbers) | total.s() | add.s(1)).delay(),
        "fan": lambda: (add.s(1, 1) | group([add.s(n) for n in numbers])).delay(),
        "delay": lambda: add.delay(2, 3),
        "id": lambda: add.delay(2, 3).id,
        "failing id": lambda: fail.delay("value").id,
        "chain id": lambda: (add.s(1, 1) | add.s(10) | add.s(100)).delay().id,
        "chord id": lambda: chord(parts, total.s())().id,
        "group id": lambda: group(parts)().id,
        "fan id": lambda: (add.s(1, 1) | group([add.s(n) for n in numbers])).delay().id,
        "failing chain id": lambda: (add.s(1, 1) | fail.si("value") | identity.s()).delay().id,
        "failing last id": lambda: (add.s(1, 1) | fail.si("value")).delay().id,
        "failing chord id": lambda: chord([fail.s("value"), add.s(1, 2)], identity.s())().id,
        "gated id": lambda: (add.s(1, 1) | gate.si(name) | identity.s()).delay().id,
        "row id": lambda: fail.delay("value") and str(uuid4()),
        "looked-up id": lambda: add.delay(1, 1) and name[::-1],
        "wrapped id": lambda: {"task_id": add.delay(1, 1).id},
        "with sibling": lambda: add.delay(1, 1) and add.delay(2, 3),
        "ignored": lambda: (add.s(1, 1) | unstored.s()).delay(),
        "elsewhere": lambda: add.apply_async((2, 3), queue="elsewhere"),
        "cut": lambda: (add.s(1, 1) | stop.s() | add.s(10)).delay(),
        "own id": lambda: own_id.delay(),
        "busy chain id": lambda: (parrot.s(1) | after_parent.s()).delay().id,
        "again": lambda: split.delay("chord", numbers),
        "gated": lambda: chord([gate.s(name), add.s(1, 2)], identity.s())(),
        "failing": lambda: chord([fail.s("value"), add.s(1, 2)], identity.s())(),
    }[kind]()


@app.task(name="unstored", ignore_result=True)
def unstored(value):
    return value


@app.task(name="stop", bind=True)
def stop(self, value):
    self.request.chain = None
    return value * 10


if os.environ.get("UNTRAILED"):
    # One such task on any worker hides whether a followed chain was ended early.
    @app.task(name="untrailed", bind=True, trail=False)
    def untrailed(self, value, stop=False):
        if stop:
            self.request.chain = None
        return value


@app.task(name="own_id", bind=True)
def own_id(self):
    add.delay(1, 1)
    return self.request.id


@app.task(name="swap", bind=True)
def swap(self, _previous, kind):
    failing = [add.si(1, 1), fail.si("value")]
    replacements = {
        "chord": lambda: chord(failing, total.s()),
        "group": lambda: group(failing),
        "chain": lambda: fail.si("value") | identity.s(),
        "body": lambda: chord([add.si(1, 1), add.si(1, 2)], fail.si("value")),
        "working chord": lambda: chord([add.si(1, 1), add.si(1, 2)], total.s()),
    }
    return self.replace(replacements[kind]())


@app.task(name="parrot")
def parrot(value):
    add.delay(1, 1)
    return value


@app.task(name="after_parent", bind=True)
def after_parent(self, value):
    """A worker sends the next step before it stores its own result, so that step could end first."""
    while not app.AsyncResult(self.request.parent_id).ready():
        time.sleep(0.01)
    return value


def build(node):
    """As a team would write it: a group before a step is a chord."""
    if "group" in node:
        return group([build(member) for member in node["group"]])
    if "chain" in node:
        links = []
        for link in map(build, node["chain"]):
            if links and isinstance(links[-1], group) and isinstance(link, group):
                # With `group | group`, Celery gives the second only a part of the first one's results.
                links.append(chord(links.pop(), app.signature("celery.accumulate", kwargs={"index": 0})))
            joins = links and isinstance(links[-1], group)
            links.append(chord(links.pop(), link) if joins else link)
        # Without a keyword, `chain` joins with `|`, and on Celery 5.4 and 5.5 `chord | chord` can hang.
        return links[0] if len(links) == 1 else chain(*links, app=app)
    return app.signature(node["task"], kwargs=node["kwargs"], immutable=node.get("immutable", False))


def answer(nodes):
    # A collected AsyncResult unsubscribes, which deadlocks if redis-py is in the middle of another command.
    gc.disable()
    outcomes = []
    for node in nodes:
        try:
            outcomes.append({"result": build(node).apply_async().get(timeout=10, interval=0.05)})
        except Exception as error:
            outcomes.append({"error": repr(error)})
    json.dump(outcomes, sys.stdout)


@app.task(name="keyed")
def keyed(key):
    return add.apply_async((1, 1), task_id=key)
