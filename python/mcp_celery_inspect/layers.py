"""Finds a task's own function under its decorators and base class, and what those do to its arguments."""

from __future__ import annotations

import ast
import inspect
import textwrap
from contextlib import suppress
from inspect import Parameter
from typing import Any

CATCH_ALL = [Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD]


def syntax_of(function: Any) -> ast.FunctionDef | ast.AsyncFunctionDef | None:
    with suppress(AttributeError, OSError, TypeError, SyntaxError):
        node = ast.parse(textwrap.dedent(inspect.getsource(function.__code__))).body[0]
        return node if isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef)) else None
    return None


def is_celerys(function: Any) -> bool:
    return str(getattr(function, "__globals__", {}).get("__name__")).startswith("celery.")


def own_parameters(function: Any) -> list[Parameter]:
    return list(inspect.signature(function, follow_wrapped=False).parameters.values())


def inner(function: Any) -> Any:
    """What a wrapper wraps. One without `functools.wraps` is known by its signature and its closure."""
    if hasattr(function, "__wrapped__"):
        return function.__wrapped__
    cells = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    functions = [it for it in cells if inspect.isfunction(it)]
    passes_on = [it.kind for it in own_parameters(function) if it.kind in CATCH_ALL] == CATCH_ALL
    return functions[0] if passes_on and len(functions) == 1 and functions[0] is not function else None


class Layers:
    def __init__(self, task: Any) -> None:
        chain = [task.run]
        while (function := inner(getattr(chain[-1], "__func__", chain[-1]))) is not None:
            chain.append(function)
        self.function = getattr(chain[-1], "__func__", chain[-1])
        self.bound = any(inspect.ismethod(it) for it in chain)
        self.validates = any(is_celerys(it) and "task_signature" in it.__code__.co_freevars for it in chain)
        # Celery's own wrappers, for retries and pydantic, pass all arguments on.
        wrappers = [type(task).__call__, *(getattr(it, "__func__", it) for it in chain[:-1])]
        self.wrappers = [it for it in wrappers if not is_celerys(it)]

    def parameters(self) -> list[Parameter]:
        """Those of the function, less `self` and those that a wrapper supplies, plus those that one takes."""
        own = list(inspect.signature(self.function).parameters.values())
        if self.bound and own and own[0].kind not in CATCH_ALL:
            del own[0]
        taken, supplied = self.keywords()
        known = {it.name for it in own}
        added = [it for name, it in taken.items() if name not in known and name not in supplied]
        return [it for it in own if it.name not in supplied or it.name in taken] + added

    def mentions(self, name: str) -> bool:
        codes = [it.__code__ for it in self.wrappers if inspect.isfunction(it)]
        return any(name in (*code.co_varnames, *code.co_consts, *code.co_names) for code in codes)

    def keywords(self) -> tuple[dict[str, Parameter], set[str]]:
        """The keywords that wrappers visibly take for themselves, and those that they visibly set."""
        taken, supplied = {}, set()
        for wrapper in filter(inspect.isfunction, self.wrappers):
            parameters = own_parameters(wrapper)
            named = (it for it in parameters if it.kind is Parameter.KEYWORD_ONLY)
            taken.update({it.name: it.replace(annotation=Parameter.empty) for it in named})
            kwargs = next((it.name for it in parameters if it.kind is Parameter.VAR_KEYWORD), None)
            for node in ast.walk(syntax_of(wrapper) or ast.Pass()):
                if isinstance(node, ast.Subscript) and isinstance(node.ctx, ast.Store):
                    supplied.update(key_in(node.value, node.slice, kwargs))
                elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "pop" and node.args:
                    default = None if node.args[1:] else Parameter.empty
                    for name in key_in(node.func.value, node.args[0], kwargs):  # type: ignore[attr-defined]
                        taken[name] = Parameter(name, Parameter.KEYWORD_ONLY, default=default)
        return taken, supplied


def key_in(owner: ast.AST, key: ast.AST, kwargs: str | None) -> list[str]:
    """The literal key, if the mapping is the wrapper's `**kwargs`."""
    texts = [it.value for it in ast.walk(key) if isinstance(it, ast.Constant) and isinstance(it.value, str)]
    return [
        it for it in texts[:1] if it.isidentifier() and isinstance(owner, ast.Name) and owner.id == kwargs
    ]
