"""Reads the JSON Schemas of pydantic models."""

from __future__ import annotations

from typing import Any

DATA_KEYWORDS = ("const", "default", "enum", "examples")
SCHEMA_MAP_KEYWORDS = ("properties", "patternProperties")
DROPPED_KEYWORDS = ("title", "$defs", "definitions", "discriminator")


def is_model(cls: type) -> bool:
    return any(
        base.__name__ == "BaseModel" and base.__module__.startswith("pydantic") for base in cls.__mro__
    )


def model_schema(model: Any) -> dict[str, Any]:
    """The model's schema with each `$ref` inlined, because several hosts do not resolve references."""
    root = model.model_json_schema() if hasattr(model, "model_json_schema") else model.schema()
    definitions = root.get("$defs") or root.get("definitions") or {}

    def inline(node: Any, ancestors: tuple[str, ...]) -> Any:
        if isinstance(node, list):
            return [inline(item, ancestors) for item in node]
        if not isinstance(node, dict):
            return node
        schema: dict[str, Any] = {}
        for key, value in node.items():
            if key == "$ref":
                name = value.rsplit("/", 1)[-1]
                schema.update(
                    {"type": "object"} if name in ancestors else inline(definitions[name], (*ancestors, name))
                )
            elif key in SCHEMA_MAP_KEYWORDS:
                schema[key] = {name: inline(item, ancestors) for name, item in value.items()}
            # A default may have come from the environment, and so be a secret.
            elif key not in DROPPED_KEYWORDS and (key != "default" or isinstance(value, bool)):
                schema[key] = value if key in DATA_KEYWORDS else inline(value, ancestors)
        return schema

    return dict(inline(root, ()))
