"""Reads from source how a decorator's wrapper, or a base class's `__call__`, changes the arguments."""

from __future__ import annotations

import ast
import inspect
import textwrap
from contextlib import suppress
from inspect import Parameter
from typing import Any

from .defaults import literal


def parse_function(function: Any) -> ast.FunctionDef | ast.AsyncFunctionDef | None:
    with suppress(AttributeError, OSError, TypeError, SyntaxError):
        node = ast.parse(textwrap.dedent(inspect.getsource(function.__code__))).body[0]
        return node if isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef)) else None
    return None


def name_of(node: Any) -> str | None:
    return node.id if isinstance(node, ast.Name) else None


def literal_key(node: ast.AST) -> list[str]:
    texts = [it.value for it in ast.walk(node) if isinstance(it, ast.Constant) and isinstance(it.value, str)]
    return [text for text in texts[:1] if text.isidentifier()]


class Wrapper:
    def __init__(self, function: Any) -> None:
        self.consumed: dict[str, Parameter] = {}
        self.supplied: set[str] = set()
        self.supplied_by_position = 0
        self.only_forwards = False
        self.read: set[str] = set()
        self.code = getattr(function, "__code__", None)
        syntax = parse_function(function)
        if not syntax:
            return

        own = syntax.args
        self.own = {it.arg for it in [*own.posonlyargs, *own.args, *own.kwonlyargs]}
        self.args, self.kwargs = (it.arg if it else "" for it in (own.vararg, own.kwarg))
        for argument, default in zip(own.kwonlyargs, own.kw_defaults):
            self.consume(argument.arg, default)
        nodes = list(ast.walk(syntax))
        forwards = sum(self.visit(node) for node in nodes)
        self.supplied -= self.read
        uses = sum(name_of(node) in (self.args, self.kwargs) for node in nodes)
        changes = self.consumed or self.supplied or self.supplied_by_position
        self.only_forwards = forwards > 0 and uses == 2 * forwards and not changes

    def consume(self, name: str, default: ast.expr | None) -> None:
        self.consumed[name] = Parameter(
            name, Parameter.KEYWORD_ONLY, default=literal(default) if default else Parameter.empty
        )

    def visit(self, node: ast.AST) -> bool:
        """Records a use of the arguments, and returns whether `node` forwards them to the task."""
        if isinstance(node, ast.Subscript) and name_of(node.value) == self.kwargs:
            (self.supplied if isinstance(node.ctx, ast.Store) else self.read).update(literal_key(node.slice))
        elif isinstance(node, ast.Compare) and name_of(node.comparators[0]) == self.kwargs:
            self.read.update(literal_key(node.left))
        elif isinstance(node, ast.Call) and name_of(getattr(node.func, "value", None)) == self.kwargs:
            for name in literal_key(node.args[0]) if node.args else []:
                self.read.add(name)
                if getattr(node.func, "attr", "") == "pop":
                    self.consume(name, node.args[1] if len(node.args) > 1 else None)
        elif isinstance(node, ast.Call) and self.is_forwarding_call(node):
            self.supplied.update(
                it.arg for it in node.keywords if it.arg and name_of(it.value) not in self.own
            )
            extra = [
                it for it in node.args if not isinstance(it, ast.Starred) and name_of(it) not in self.own
            ]
            self.supplied_by_position = max(self.supplied_by_position, len(extra))
            return True
        return False

    def is_forwarding_call(self, call: ast.Call) -> bool:
        wrapped = getattr(self.code, "co_freevars", ())
        to_task = name_of(call.func) in wrapped or getattr(call.func, "attr", "") in ("run", "__call__")
        return to_task and any(it.arg is None and name_of(it.value) == self.kwargs for it in call.keywords)

    def mentions(self, name: str) -> bool:
        code = self.code
        return bool(code and name in (*code.co_varnames, *code.co_consts, *code.co_names))
