"""Finds a task's own function under its decorators and base class."""

from __future__ import annotations

import inspect
from inspect import Parameter
from typing import Any

from .wrappers import Wrapper

CATCH_ALL = [Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD]


def defined_by_celery(function: Any) -> bool:
    return str(getattr(function, "__globals__", {}).get("__name__")).startswith("celery.")


def own_parameters(function: Any) -> list[Parameter]:
    return list(inspect.signature(function, follow_wrapped=False).parameters.values())


def wrapped_by(function: Any) -> Any:
    """The wrapped function, if any. Without `functools.wraps`, it is found in the wrapper's closure."""
    if hasattr(function, "__wrapped__"):
        return function.__wrapped__
    cells = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    functions = [it for it in cells if inspect.isfunction(it)]
    forwards_all = [it.kind for it in own_parameters(function) if it.kind in CATCH_ALL] == CATCH_ALL
    return functions[0] if forwards_all and len(functions) == 1 and functions[0] is not function else None


class UnwrappedTask:
    def __init__(self, task: Any) -> None:
        chain, function = [], task.run
        while function is not None:
            chain.append(function)
            function = wrapped_by(getattr(function, "__func__", function))
        self.function = getattr(chain[-1], "__func__", chain[-1])
        self.bound = any(inspect.ismethod(it) for it in chain)
        self.uses_pydantic = any(
            defined_by_celery(it) and "task_signature" in it.__code__.co_freevars for it in chain
        )
        # Celery's own wrappers, for retries and pydantic, pass all arguments on.
        wrappers = [type(task).__call__, *(getattr(it, "__func__", it) for it in chain[:-1])]
        self.wrappers = [Wrapper(it) for it in wrappers if not defined_by_celery(it)]
        self.opaque = not all(it.only_forwards for it in self.wrappers)

    def parameters(self) -> list[Parameter]:
        """The function's parameters, minus `self` and those wrappers supply, plus those wrappers consume."""
        own = list(inspect.signature(self.function).parameters.values())
        for _ in range(self.bound + sum(it.supplied_by_position for it in self.wrappers)):
            if own and own[0].kind <= Parameter.POSITIONAL_OR_KEYWORD:
                del own[0]
        consumed = {name: it for wrapper in self.wrappers for name, it in wrapper.consumed.items()}
        supplied = {name for wrapper in self.wrappers for name in wrapper.supplied}
        known = {it.name for it in own} | supplied
        return [it for it in own if it.name not in supplied] + [
            it for name, it in consumed.items() if name not in known
        ]
