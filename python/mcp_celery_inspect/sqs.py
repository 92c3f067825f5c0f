"""The settings of an app on Amazon SQS."""

from __future__ import annotations

from typing import Any
from urllib.parse import quote

COPIED = ("region", "queue_name_prefix", "sts_role_arn", "sqs-creation-attributes", "queue_tags")
CONVERTED = {
    "is_secure": bool,
    "sqs_base64_encoding": bool,
    "visibility_timeout": float,
    "sts_token_timeout": int,
}
QUEUE_KEYS = ("url", "region", "access_key_id", "secret_access_key", "session_token")


def sqs_url(connection: Any) -> str | None:
    """kombu's `as_uri` fills in localhost for a missing host, which on SQS is a different endpoint."""
    if str(connection.transport_cls).lower() != "sqs":
        return None
    key, secret = (quote(part or "", safe="") for part in (connection.userid, connection.password))
    login = f"{key}:{secret}@" if key else ""
    port = f":{connection.port}" if connection.hostname and connection.port else ""
    return f"sqs://{login}{connection.hostname or ''}{port}"


def sqs_options(given: dict[str, Any]) -> dict[str, Any]:
    options = {name: given[name] for name in COPIED if given.get(name)}
    for name, convert in CONVERTED.items():
        if given.get(name) not in (None, ""):
            options[name] = convert(given[name])
    if given.get("predefined_queues"):
        options["predefined_queues"] = {
            name: {key: queue[key] for key in QUEUE_KEYS if queue.get(key)}
            for name, queue in given["predefined_queues"].items()
        }
    return options
