"""Finds the serializers that the bridge can use with an app, by testing those in kombu's registry."""

from __future__ import annotations

import json
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any, Iterator

import kombu.serialization
import kombu.utils.json

registry: Any = vars(kombu.serialization)["registry"]

NOT_JSON = ("msgpack", "pickle", "yaml")
SAMPLE = [[1, -2.5, "é\n", None, True], {"name": {"items": [2**62]}}, {"chord": None}]
MAX_CANDIDATE_KEYS = 60


class CustomSerializer:
    """A serializer that the app registered."""

    def __init__(self, name: str, as_text: bool) -> None:
        self.name = name
        self.content_type: str = registry.name_to_type[name]
        self.decoder: Any = registry._decoders.get(self.content_type)
        self.as_text = as_text

    def round_trips(self, value: Any) -> bool:
        """Whether a worker would decode this value's JSON unchanged."""
        text = json.dumps(value, ensure_ascii=False)
        with suppress(Exception):
            decoded = self.decoder(text if self.as_text else text.encode())
            # The type comes first, since comparing a lazy object would load it.
            return type(decoded) is type(value) and json.dumps(decoded, ensure_ascii=False) == text
        return False

    def writes_json(self) -> bool:
        with suppress(Exception):
            return bool(json.loads(registry.dumps(SAMPLE, self.name)[2]) == SAMPLE)
        return False

    def markers(self) -> list[str]:
        """The decoder's string constants that, as keys, make it build something other than a dict."""
        if not self.round_trips(SAMPLE):
            return []
        strings = list(dict.fromkeys(strings_in(self.decoder, set())))[:MAX_CANDIDATE_KEYS]
        values = ["no such thing", *strings]
        found = [key for key in strings if not all(self.round_trips({key: value}) for value in values)]
        for value in values:
            rest = {key: value for key in strings if key not in found}
            if not self.round_trips(rest):
                needed = [key for key in rest if self.round_trips({it: value for it in rest if it != key})]
                found += needed[:1]
        return found


def strings_in(obj: Any, seen: set[int], depth: int = 6) -> Iterator[str]:
    """The short string constants of a function or class, and of the code that it references."""
    if isinstance(obj, str):
        if 0 < len(obj) <= 64 and " " not in obj:
            yield obj
        return
    if depth == 0 or id(obj) in seen:
        return
    seen.add(id(obj))
    parts: list[Any] = []
    if isinstance(obj, FunctionType) and not obj.__module__.startswith("json"):
        with suppress(ValueError):
            parts = [cell.cell_contents for cell in obj.__closure__ or ()]
        parts += [obj.__code__, *(obj.__globals__.get(name) for name in obj.__code__.co_names)]
    elif isinstance(obj, CodeType):
        parts = list(obj.co_consts)
    elif isinstance(obj, (tuple, frozenset)):
        parts = list(obj)
    elif isinstance(obj, type):
        parts = [it for name, it in vars(obj).items() if name != "__module__"]
    elif callable(obj):
        parts = [getattr(obj, name, None) for name in ("__func__", "func")]
        parts += getattr(obj, "keywords", {}).values()
    for part in parts:
        yield from strings_in(part, seen, depth - 1)


def serializers_of(app: Any, has_backend: bool, notes: list[str]) -> dict[str, Any]:
    """`task_serializer` and `json_serializers`. Plain JSON is sent wherever the workers accept it."""
    conf = app.conf
    types = registry.name_to_type
    accepted = {types.get(it, it) for it in conf.accept_content or ["json"]}
    # py-amqp decodes a message's text, and the other transports hand it over as bytes.
    as_text = "amqp" in str(conf.broker_write_url or "amqp").split(":")[0]
    customs = [CustomSerializer(name, as_text) for name in types if name not in NOT_JSON]
    # An app can also register its own decoder under the name or the content type of kombu's.
    customs = [it for it in customs if it.name != "json" or it.decoder is not kombu.utils.json.loads]
    results = conf.result_serializer if has_backend else None
    declared = [
        it
        for it in customs
        if (
            it.writes_json() if it.name == results else it.content_type in accepted and it.round_trips(SAMPLE)
        )
    ]
    usable = [name for name in ("json", "msgpack") if types[name] in accepted]
    usable = usable or [it.name for it in declared if it.content_type in accepted and it.round_trips(SAMPLE)]
    chosen = conf.task_serializer if conf.task_serializer in usable or not usable else usable[0]
    if not usable:
        notes.append("TODO: add json to accept_content. No accepted serializer decodes plain JSON.")
    settings: dict[str, Any] = {} if chosen == "json" else {"task_serializer": str(chosen)}
    if declared:
        settings["json_serializers"] = {
            it.name: {"content_type": it.content_type, "markers": it.markers()} for it in declared
        }
    return settings
