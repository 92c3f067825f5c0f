"""The schemas that pydantic models give of themselves."""

from __future__ import annotations

from typing import Any

DATA = ("const", "default", "enum", "examples")
BY_NAME = ("properties", "patternProperties")
DROPPED = ("title", "$defs", "definitions", "discriminator")


def is_model(cls: type) -> bool:
    return any(
        base.__name__ == "BaseModel" and base.__module__.startswith("pydantic") for base in cls.__mro__
    )


def model_schema(model: Any) -> dict[str, Any]:
    """With references written out, since several hosts do not follow them."""
    root = model.model_json_schema() if hasattr(model, "model_json_schema") else model.schema()
    definitions = root.get("$defs") or root.get("definitions") or {}

    def inline(node: Any, within: tuple[str, ...]) -> Any:
        if isinstance(node, list):
            return [inline(item, within) for item in node]
        if not isinstance(node, dict):
            return node
        schema: dict[str, Any] = {}
        for key, value in node.items():
            if key == "$ref":
                name = value.rsplit("/", 1)[-1]
                schema.update(
                    {"type": "object"} if name in within else inline(definitions[name], (*within, name))
                )
            elif key in BY_NAME:
                schema[key] = {name: inline(item, within) for name, item in value.items()}
            # A default may have come from the environment, and so be a secret.
            elif key not in DROPPED and (key != "default" or isinstance(value, bool)):
                schema[key] = value if key in DATA else inline(value, within)
        return schema

    return dict(inline(root, ()))
