"""The JSON Schemas of the event, the snapshot and the window. `make schemas` writes them to the folder schemas."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import msgspec

from stream_kde.fields import CENSORED, COVARIATE, FIELDS, MOST_COVARIATES, TIME, Field
from stream_kde.formats.rejections import MAX_CATEGORY_BYTES, MAX_NAME_BYTES
from stream_kde.formats.snapshots import Published
from stream_kde.formats.windows import WindowRecord
from stream_kde.settings.events import EventSettings

Schema = dict[str, Any]

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_FALSE = {"enum": [False, 0]}


def event() -> Schema:
    stream = {
        "description": f"The stream's name, of at most {MAX_NAME_BYTES:,} bytes. Without it, the record's key is.",
        "type": ["string", "integer", "null"],
        "maxLength": MAX_NAME_BYTES,
    }
    columns = {
        "value": ("A number, or null if it is missing.", {"type": ["number", "null"]}),
        "observed": ("False marks the value as missing, whatever it is.", {"enum": [True, False, 1, 0, None]}),
        **{field.name: (_description(field), _one(field)) for field in FIELDS},
    }
    properties: Schema = {"stream": stream} | {name: _one_or_many(name, about) for name, (about, _) in columns.items()}
    several = {"type": "object", "maxProperties": MOST_COVARIATES}
    members = {"anyOf": list(properties[COVARIATE.name]["anyOf"])}
    properties[COVARIATE.name]["anyOf"].append(several | {"additionalProperties": members})
    all_false = {"anyOf": [_FALSE, {"type": "array", "minItems": 1, "items": _FALSE}]}
    return _DIALECT | {
        "title": "stream-kde event",
        "description": "One record of <prefix>.observations, in the form that a new producer should write. The worker "
        "also takes the looser forms in docs/events.md. Arrays in one record must be equally long, and a value marked "
        "as observed must not be null.",
        "type": "object",
        "properties": properties,
        "anyOf": [{"required": ["value"]}, {"required": ["observed"], "properties": {"observed": all_false}}],
        "if": {"required": ["observed"], "properties": {"observed": {"enum": [True, 1]}}},
        "then": {"properties": {"value": {"type": ["number", "array"], "items": {"type": "number"}}}},
        "$defs": {name: one for name, (_, one) in columns.items()},
    }


def _description(field: Field) -> str:
    return (
        field.meaning if field.read_by_default else f"{field.meaning} It is read only if events.{field.name} names it."
    )


def _one(field: Field) -> Schema:
    if field is CENSORED:
        return {"enum": ["above", "below", True, False, None]}
    if field is TIME:
        return {"type": ["number", "string", "null"]}
    if field.categories:
        return {"type": ["number", "string", "boolean", "null"], "maxLength": MAX_CATEGORY_BYTES}
    limits = {"exclusiveMinimum": field.range.above, "maximum": field.range.at_most}
    return {"type": ["number", "null"]} | {word: limit for word, limit in limits.items() if math.isfinite(limit)}


def _one_or_many(name: str, description: str) -> Schema:
    one = {"$ref": f"#/$defs/{name}"}
    many = {"type": "array", "items": one, "maxItems": EventSettings().max_array_length}
    return {"description": description, "anyOf": [one, many]}


def snapshot() -> Schema:
    return _of(
        Published, "snapshot", "One record of <prefix>.snapshots, or one line of `watch --json` or `fit --json`."
    )


def window() -> Schema:
    return _of(WindowRecord, "window", "One record of <prefix>.windows, or one line of `fit --window --json`.")


def _of(struct: type, title: str, description: str) -> Schema:
    schema = msgspec.json.schema(struct)
    definitions = schema.pop("$defs")
    described = {"title": f"stream-kde {title}", "description": f"{description} Fields may be added within a version."}
    return _DIALECT | _inlined(schema, definitions) | described


def _inlined(node: Any, definitions: dict[str, Schema]) -> Any:
    """With each reference replaced by what it refers to, so that the schema reads as the snapshot does."""
    if isinstance(node, list):  # versions of msgspec differ in where they put null among the choices
        return sorted((_inlined(item, definitions) for item in node), key=lambda item: item == {"type": "null"})
    if not isinstance(node, dict):
        return node
    target = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
    return {key: _inlined(item, definitions) for key, item in (target | node).items() if key != "$ref"}


def files() -> dict[str, str]:
    makers = event, snapshot, window
    return {f"{make.__name__}.schema.json": json.dumps(make(), indent=2) + "\n" for make in makers}


if __name__ == "__main__":
    for file_name, text in files().items():
        Path(sys.argv[1], file_name).write_text(text, encoding="utf-8")
