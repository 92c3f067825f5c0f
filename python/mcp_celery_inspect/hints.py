"""Evaluates string annotations one at a time, so that one failure does not affect the others."""

from __future__ import annotations

import ast
import builtins
import inspect
import sys
import typing
from contextlib import suppress
from functools import lru_cache
from typing import Any

# Python 3.8 cannot subscript these, though its annotations may.
GENERICS = {name: getattr(typing, name.title()) for name in ("list", "dict", "set", "tuple", "type")}


class Unknown:
    """Placeholder for an annotation that cannot be evaluated."""


class PipesToUnions(ast.NodeTransformer):
    """`X | Y` fails before Python 3.10, and on any version when X is in quotes."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return ast.Call(ast.Name("__union__", ast.Load()), [node.left, node.right], [])


@lru_cache(maxsize=None)
def names_in(module_name: str) -> dict[str, Any]:
    """A module's namespace, including the names that it imports under `TYPE_CHECKING`."""
    module = sys.modules.get(module_name)
    own = vars(module) if module else {}
    typing_only = {"__package__": own.get("__package__"), "__name__": module_name}
    with suppress(OSError, TypeError, SyntaxError):
        for block in ast.parse(inspect.getsource(module or builtins)).body:
            if not (isinstance(block, ast.If) and "TYPE_CHECKING" in ast.dump(block.test)):
                continue
            for statement in block.body:
                if isinstance(statement, (ast.Import, ast.ImportFrom)):
                    with suppress(Exception):
                        exec(compile(ast.Module([statement], []), module_name, "exec"), typing_only)
    return {**GENERICS, **typing_only, **own, "__union__": lambda *members: typing.Union[members]}


def resolve(hint: Any, module_name: str) -> Any:
    if isinstance(hint, typing.ForwardRef):
        hint, module_name = hint.__forward_arg__, getattr(hint, "__forward_module__", None) or module_name
    if not isinstance(hint, str):
        return hint
    try:
        tree = ast.fix_missing_locations(PipesToUnions().visit(ast.parse(hint.strip(), mode="eval")))
        return resolve(eval(compile(tree, module_name, "eval"), names_in(module_name)), module_name)
    except Exception:
        return Unknown


def fields_of(cls: type) -> dict[str, tuple[Any, str]]:
    """Each annotated field, with the module in which its annotation was written."""
    return {
        name: (hint, base.__module__)
        for base in reversed(cls.__mro__)
        for name, hint in getattr(base, "__annotations__", {}).items()
    }
