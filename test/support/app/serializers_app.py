"""The fixture app with serializers of its own. FIXTURE_CONFIG says which it uses."""

import hashlib
import hmac
import json
import pickle
import sys
from fractions import Fraction

from fixture import app
from kombu.serialization import register


def revive(data: dict) -> object:
    if "__nautobot_type__" in data:
        return Fraction(data["id"])
    if data.get("kind") == "fraction":
        return Fraction(data["value"])
    return data


def signed(value: object) -> bytes:
    body = pickle.dumps(value)
    return hmac.digest(b"key", body, hashlib.sha256) + body


def verified(data: bytes) -> object:
    if not hmac.compare_digest(data[:32], hmac.digest(b"key", data[32:], hashlib.sha256)):
        raise ValueError("The signature is wrong.")
    return pickle.loads(data[32:])


register(
    "nautobot_json",
    lambda value: json.dumps(value, default=str),
    lambda text: json.loads(text, object_hook=revive),
    "application/x-nautobot-json",
)
register("signed-pickle", signed, verified, "application/x-signed-pickle", "binary")

# await_worker.py must be able to ping a worker that sends pickles but does not accept them.
if sys.argv[0].endswith("await_worker.py") and app.conf.task_serializer == "pickle":
    app.conf.update(task_serializer="json", accept_content=["json", "pickle"])
