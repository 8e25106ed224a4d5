"""JSON Schemas, generated from the event types: `make schemas`."""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from marginwire_schemas.inputs import INPUTS, Input
from marginwire_schemas.inputs.amendments import IDS
from marginwire_schemas.outputs import OUTPUTS, Output

NUMERIC_STRING = r"^-?\d+(\.\d+)?([eE][-+]?\d+)?$"


def _as_accepted(node: Any) -> None:
    """The decoder also takes numeric strings, and unknown fields, which it reports."""
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _as_accepted(child)
    if isinstance(node, dict):
        node.pop("additionalProperties", None)
        if node.get("type") in ("number", "integer"):
            node.update(type=[node["type"], "string"], pattern=NUMERIC_STRING)


def _allow_amending(schema: dict[str, Any], ids: tuple[str, ...]) -> None:
    meaning = "Change only the fields that are named; then only the ids are required"
    schema["properties"]["amend"] = {"description": meaning, "type": "boolean", "default": False}
    required, schema["required"] = schema["required"], ["type", "time", *ids]
    if others := [name for name in required if name not in schema["required"]]:
        schema["if"] = {"properties": {"amend": {"const": True}}, "required": ["amend"]}
        schema["else"] = {"required": others}


def schema_of(kind: type[msgspec.Struct]) -> dict[str, Any]:
    definitions = msgspec.json.schema(kind)["$defs"]
    schema: dict[str, Any] = definitions.pop(kind.__name__)
    if definitions:
        schema["$defs"] = definitions
    if issubclass(kind, Output):
        schema["required"] += Output.__struct_fields__
        for name, field in schema["properties"].items():
            if name in Output.__struct_fields__ or field.get("default") == "":
                del field["default"]
    else:
        _as_accepted(schema)
    if issubclass(kind, Input) and kind in IDS:
        _allow_amending(schema, IDS[kind])
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def schema_files() -> dict[str, str]:
    return {
        f"{kind.__struct_config__.tag}.json": json.dumps(schema_of(kind), indent=2, ensure_ascii=False) + "\n"
        for kind in (*INPUTS, *OUTPUTS)
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for file_name, text in schema_files().items():
        (folder / file_name).write_text(text, encoding="utf-8")
