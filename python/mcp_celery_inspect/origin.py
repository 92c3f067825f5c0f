"""Where a task is defined, and whether that is in an installed library."""

from __future__ import annotations

import inspect
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any

from .unwrap import UnwrappedTask


@lru_cache(maxsize=None)
def installed_with(package: str) -> frozenset[str]:
    """The top-level packages of the distribution that contains `package`. Empty if not installed."""
    module = sys.modules.get(package)
    paths = [*getattr(module, "__path__", ()), getattr(module, "__file__", None)]
    if not paths[0]:
        return frozenset()
    folder = Path(paths[0]).resolve().parent
    if folder == Path.cwd():
        return frozenset()
    for record in folder.glob("*.dist-info/RECORD"):
        lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
        names = frozenset(line.partition("/")[0].partition(".")[0] for line in lines)
        if package in names:
            return names
    return frozenset([package] if {"site-packages", "dist-packages"} & set(folder.parts) else [])


def origin_of(task: Any, app_package: str) -> dict[str, Any]:
    """The app may be installed too, so a package from the app's own distribution is not a library."""
    function = UnwrappedTask(task).function
    module = getattr(function, "__module__", None) or ""
    packages = [it.partition(".")[0] for it in (type(task).__module__, module)]
    is_library = all(installed_with(it) and app_package not in installed_with(it) for it in packages)
    name = function.__name__ if inspect.isfunction(function) else ""
    # A class's own name says more than "run" does.
    own = type(task).__name__ if name in ("", "run") else name
    return {"defined_as": f"{module}.{own}", "library": packages[0] if is_library else None}
