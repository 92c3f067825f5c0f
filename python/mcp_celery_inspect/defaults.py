"""Reads parameter defaults from a function's source, and infers types from them."""

from __future__ import annotations

import ast
import json
import re
from typing import Any

SECRET = re.compile(r"pass|pwd|secret|token|credential|auth|key|header|://.*@", re.I)
# An int default gives "number": the author of `hours=1` rarely means to reject 1.5.
JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


def may_be_secret(name: str, value: Any) -> bool:
    return bool(value) and value is not True and SECRET.search(f"{name} {value}") is not None


def literal(expression: ast.expr | None) -> Any:
    """A literal's JSON value, else None. A computed default may differ between runs, or be a secret."""
    try:
        return json.loads(json.dumps(ast.literal_eval(expression), allow_nan=False)) if expression else None
    except (ValueError, TypeError):
        return None


def literal_defaults(node: ast.FunctionDef | ast.AsyncFunctionDef | None) -> dict[str, Any]:
    if not node:
        return {}
    written = zip(
        [*node.args.kwonlyargs, *reversed([*node.args.posonlyargs, *node.args.args])],
        [*node.args.kw_defaults, *reversed(node.args.defaults)],
    )
    return {argument.arg: literal(expression) for argument, expression in written}


def json_type_of(written: Any, actual: Any) -> str | None:
    """A computed bool default still gives "boolean", because the string "false" is truthy in Python."""
    return "boolean" if isinstance(actual, bool) else JSON_TYPES.get(type(written))
