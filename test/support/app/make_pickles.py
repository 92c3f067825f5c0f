"""Prints test/support/pickles.json, so that the unit tests need no Python. It needs pytz.

Each case holds a value's pickles at protocols 2 to 5, and the JSON that Python makes of each.
"""

from __future__ import annotations

import base64
import json
import os
import pickle
from collections import OrderedDict, defaultdict
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import pytz
from dateutil import tz


class Report:
    def __init__(self) -> None:
        self.rows = [1]


class Command:
    def __reduce__(self) -> tuple[object, ...]:
        return os.getcwd, ()


def as_json(value: object) -> object:
    if isinstance(value, (date, time)):
        return value.isoformat()
    if isinstance(value, (set, frozenset)):
        return list(value)
    if isinstance(value, (bytes, bytearray)):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return base64.b64encode(value).decode()
    return str(value)


def pickles(value: object) -> list[str]:
    return [base64.b64encode(pickle.dumps(value, protocol)).decode() for protocol in range(2, 6)]


def read_back(encoded: str) -> str:
    """Not always the value that was pickled: protocols 2 and 3 drop a time's `fold`."""
    return json.dumps(pickle.loads(base64.b64decode(encoded)), default=as_json)


def main() -> None:
    shared = {"a": [1]}
    noon = datetime(2024, 7, 2, 12, 4, 5)
    paris = ZoneInfo("Europe/Paris")
    plain = {
        "none": None,
        "constants": [True, False, None],
        "integers": [0, 255, 256, 65536, -1, -(2**31), 2**31, 2**53 - 1, 2**53, -(2**63), 10**40],
        "a huge integer": -(7**800),
        "floats": [0.5, -1e300, float("nan"), float("inf"), float("-inf")],
        "texts": ["", "é🎉\n\0", "x" * 256],
        "bytes": [b"", "héllo".encode(), b"\xff\x00\xfe", bytearray(b"ab"), bytearray(), b"y" * 256],
        "tuples": [(), (1,), (1, 2), (1, 2, 3), (1, 2, 3, 4)],
        "sets": [set(), {1, 2}, frozenset(), frozenset({3})],
        "keys": {None: 0, True: 1, 2: 2, 2**64: 3, 3.0: 4, 1e16: 5, 1e-5: 6, 0.25: 7, float("inf"): 8},
        "a __proto__ key": {"__proto__": {"polluted": True}, "constructor": 1},
        "shared parts": [shared, shared, (shared["a"],)],
        "an OrderedDict": [OrderedDict(b=1, a=OrderedDict(c=2)), OrderedDict()],
        "dates": [date(33, 1, 2), noon, noon.replace(microsecond=60, fold=1), time(1, 2, 3, 4, fold=1)],
        "fixed zones": [
            time(1, tzinfo=timezone.utc),
            noon.replace(tzinfo=timezone(-timedelta(hours=3, minutes=30, seconds=1), "odd")),
            *(noon.replace(tzinfo=zone) for zone in (pytz.utc, pytz.FixedOffset(-90))),
            *(noon.replace(tzinfo=zone) for zone in (tz.tzutc(), tz.tzoffset(None, 3600))),
        ],
        "named zones": [
            time(1, tzinfo=paris),
            noon.replace(tzinfo=ZoneInfo("UTC")),
            noon.replace(tzinfo=ZoneInfo("America/St_Johns")),
            *(pytz.timezone(name).localize(noon) for name in ("Asia/Tokyo", "Etc/GMT+5")),
        ],
        "changes of the clocks": [
            datetime(2024, month, day, hour, 30, tzinfo=paris, fold=fold)
            for month, day in ((3, 31), (10, 27))
            for hour in (1, 2, 3)
            for fold in (0, 1)
        ],
        "decimals and UUIDs": [Decimal("19.990"), Decimal("-1E+30"), UUID(int=5), UUID(int=2**128 - 1)],
    }
    loop: list[object] = []
    loop.append((loop,))
    doubled: list[object] = []
    for _ in range(40):
        doubled = [doubled, doubled]
    refused = {
        "__main__.Report": {"deep": [Report()]},
        "posix.getcwd": Command(),
        "builtins.complex": 1j,
        "builtins.len": len,
        "datetime.timedelta": timedelta(1),
        "collections.defaultdict": defaultdict(list),
        "contains itself": loop[0],
        "repeats its parts too often": doubled,
    }
    cases = {
        "plain": [
            {"name": name, "pickles": pickles(value), "json": [read_back(it) for it in pickles(value)]}
            for name, value in plain.items()
        ],
        "refused": [{"why": why, "pickles": pickles(value)} for why, value in refused.items()],
    }
    print(json.dumps(cases, indent=2))


if __name__ == "__main__":
    main()
