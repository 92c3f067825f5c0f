"""The broker and backend settings that a manifest needs."""

from __future__ import annotations

import re
from datetime import timedelta
from enum import Enum
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import celery
import kombu.utils.json

from . import tls
from .serializers import serializers_of
from .sqs import sqs_options, sqs_url

COPIED = ("redis_username", "redis_password", "database_table_names", "database_table_schemas")
TRANSPORT = ("global_keyprefix", "master_name", "sentinel_kwargs")
BROKER_TRANSPORT = (*TRANSPORT, "priority_steps", "sep", "visibility_timeout", "fanout_prefix", "unacked_key")
DATABASE_OPTIONS = ("sslmode", "sslrootcert", "sslcert", "sslkey", "unix_socket")


def to_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [to_json(item) for item in value]
    if isinstance(value, Enum):
        return value.name
    return value if value is None or isinstance(value, (bool, int, float)) else str(value)


def supports_python_types(settings: dict[str, Any]) -> bool:
    """Whether the serializer preserves types such as datetime, as kombu's JSON does from 5.3."""
    own = [it["content_type"] for it in settings.get("json_serializers", {}).values()]
    replaced = "application/json" in own or "json" in settings.get("json_serializers", {})
    return "task_serializer" not in settings and not replaced and hasattr(kombu.utils.json, "register_type")


def django_database_url() -> str:
    from django.apps import apps
    from django.db import connections, router

    connection = connections[router.db_for_write(apps.get_model("django_celery_results", "TaskResult"))]
    database = connection.settings_dict
    if connection.vendor == "sqlite":
        return f"sqlite:///{quote(str(database['NAME']))}"
    user, password, name = (quote(str(database[key] or ""), safe="") for key in ("USER", "PASSWORD", "NAME"))
    host, port = database["HOST"] or "localhost", database["PORT"]
    query = {key: value for key, value in database["OPTIONS"].items() if key in DATABASE_OPTIONS}
    if host.startswith("/"):
        query["host"], host = host, ""
    login = f"{user}{':' if password else ''}{password}@" if user else ""
    address = (f"[{host}]" if ":" in host else host) + (f":{port}" if port else "")
    return f"{connection.vendor}://{login}{address}/{name}?{urlencode(query)}".rstrip("?")


def broker_url(app: Any) -> Any:
    """The broker's URL, also when old-style settings give the address in separate parts."""
    conf = app.conf
    if not any(conf.get(f"broker_{part}") for part in ("user", "password", "vhost", "port", "transport")):
        return conf.broker_write_url or "amqp://localhost"
    connection = app.connection_for_write()
    return sqs_url(connection) or connection.as_uri(include_password=True)


def backend_url(app: Any) -> Any:
    backend = app.backend_cls or app.conf.result_backend
    if backend and not isinstance(backend, str):
        return f"{backend.__module__}:{backend.__name__}"
    in_parts = any(app.conf.get(f"redis_{part}") for part in ("host", "port", "db"))
    if not (in_parts and re.match(r"rediss?(:|$)", backend or "")):
        return backend
    parts = app.backend.connparams
    user, password = (quote(parts.get(key) or "", safe="") for key in ("username", "password"))
    login = f"{user}:{password}@" if password else ""
    address = f"{parts['host']}:{parts['port']}/{parts['db']}"
    return f"{backend.split(':')[0]}://{login}{address}?{urlsplit(backend).query}".rstrip("?")


def settings_of(app: Any, notes: list[str]) -> dict[str, Any]:
    conf = app.conf
    backend = backend_url(app)
    settings = {"broker_url": broker_url(app), "result_backend": backend}
    settings["broker_use_ssl"] = tls.for_broker(settings["broker_url"], conf.broker_use_ssl, notes)
    settings["redis_backend_use_ssl"] = tls.for_redis(conf.get("redis_backend_use_ssl"))
    settings.update({key: conf.get(key) for key in COPIED})

    # Celery 5.2 ignores the result backend's prefix.
    for_results = TRANSPORT if celery.VERSION[:2] >= (5, 3) else TRANSPORT[1:]
    for key, known in ("broker", BROKER_TRANSPORT), ("result_backend", for_results):
        options = dict(conf.get(f"{key}_transport_options") or {})
        options["sentinel_kwargs"] = tls.for_redis(options.get("sentinel_kwargs"))
        settings[f"{key}_transport_options"] = {
            name: options[name] for name in known if options.get(name) not in (None, "")
        }
    if str(settings["broker_url"]).lower().startswith("sqs://"):
        settings["broker_transport_options"] = sqs_options(conf.broker_transport_options or {})
    settings = {key: to_json(value) for key, value in settings.items() if value}

    expires = conf.result_expires
    settings.update(serializers_of(app, bool(backend), notes))
    with_defaults = {
        "control_exchange": (conf.control_exchange, "celery"),
        "event_exchange": (conf.event_exchange, "celeryev"),
    }
    if backend:
        seconds = expires.total_seconds() if isinstance(expires, timedelta) else float(expires or 0)
        with_defaults["result_serializer"] = (conf.result_serializer, "json")
        if seconds != 86400:
            settings["result_expires"] = seconds
    else:
        notes.append("The app has no result backend.")
    settings.update({key: value for key, (value, default) in with_defaults.items() if value != default})

    if str(backend).startswith(("django-db", "django_celery_results.backends")):
        settings["django_database_url"] = django_database_url()
    return settings
