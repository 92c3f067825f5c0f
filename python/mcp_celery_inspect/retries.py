"""Counts the positional arguments that a task passes when it retries itself."""

from __future__ import annotations

import ast
import sys

from .async_results import FunctionBody, callee

RETRY_METHODS = ("retry", "signature_from_request", "subtask_from_request")
ALL = sys.maxsize


def overriding_argument(call: ast.Call, index: int, name: str) -> ast.AST | None:
    values = [*call.args[index : index + 1], *(it.value for it in call.keywords if it.arg == name)]
    value = values[0] if values else None
    # A constant, such as None, or an attribute of `request` keeps the original arguments.
    unchanged = (
        isinstance(value, ast.Constant) or getattr(getattr(value, "value", None), "attr", "") == "request"
    )
    return None if unchanged else value


def length_of(node: ast.AST) -> int:
    is_literal = isinstance(node, (ast.List, ast.Tuple))
    items = getattr(node, "elts", [])
    return len(items) if is_literal and not any(isinstance(it, ast.Starred) for it in items) else ALL


def retried_by_position(function: ast.FunctionDef | ast.AsyncFunctionDef) -> int:
    """A retry with only `args` keeps the message's kwargs, which must not repeat those parameters."""
    body = FunctionBody(function)
    own = [it.arg for it in [*function.args.posonlyargs, *function.args.args][:1]]
    lengths = [0]
    for call in ast.walk(function):
        if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Attribute):
            continue
        receiver = getattr(call.func.value, "id", None) or getattr(call.func.value, "attr", None)
        if callee(call) not in RETRY_METHODS or receiver not in (*own, function.name, "current_task"):
            continue
        first = 0 if call.func.attr == "retry" else 1
        args = overriding_argument(call, first, "args")
        if args and not overriding_argument(call, first + 1, "kwargs"):
            lengths += [length_of(it) for it in body.values(args)] or [ALL]
    return max(lengths)
