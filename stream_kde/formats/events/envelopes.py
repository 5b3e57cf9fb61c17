"""What Kafka Connect and Debezium wrap around a row, and how they write decimals."""

import base64
from dataclasses import dataclass
from typing import Any

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MAX_DECIMAL_BYTES = 512
_MAX_SCALE = 1200
# Debezium's delete, truncate and logical message: changes that bring no row.
_NO_ROW = ("d", "t", "m")


@dataclass(frozen=True, slots=True)
class BadDecimal:
    """Stands in for a decimal that cannot be read. It rejects the record only if its field is used."""

    why: str


def is_connect(document: Any) -> bool:
    return type(document) is dict and "payload" in document and "schema" in document


def layers(document: Any) -> tuple[list[Any], bool]:
    """The document and what it wraps, outermost first, and whether the innermost is a delete."""
    found = [document]
    if is_connect(document):
        document["payload"] = _with_decimals(document["payload"], document["schema"], {})
        found.append(document := document["payload"])
        if document is None:
            return found, True
    elif type(document) is dict and _is_change(document.get("payload")):
        found.append(document := document["payload"])
    if _is_change(document):
        if document.get("op") in _NO_ROW or document.get("after") is None:
            return found, True
        found.append(document["after"])
    return found, False


def is_flat_delete(row: dict[str, Any]) -> bool:
    """Debezium's flattening transform can keep a deleted row, with this mark."""
    return row.get("__deleted") in ("true", True)


def _is_change(document: Any) -> bool:
    if type(document) is not dict:
        return False
    if "after" in document:
        return type(document["after"]) is dict or "op" in document or "before" in document
    return document.get("op") in _NO_ROW and ("before" in document or "source" in document)


def _with_decimals(item: Any, schema: Any, indexes: dict[int, dict[str, Any]]) -> Any:
    """The item with a float for each base64 decimal that its Connect schema declares.

    `indexes` keeps each struct's fields by name, or an array of structs would cost its length times the schema's.
    """
    if type(schema) is not dict:
        return item
    if type(item) is str and schema.get("name") == _DECIMAL:
        parameters = schema.get("parameters")
        return decimal(item, parameters.get("scale") if type(parameters) is dict else None)
    if type(item) is str and schema.get("type") == "bytes":
        return BadDecimal("its schema says bytes, and gives no decimal's scale")
    if type(item) is list:
        return [_with_decimals(member, schema.get("items"), indexes) for member in item]
    if type(item) is not dict:
        return item
    if schema.get("name") == "io.debezium.data.VariableScaleDecimal":
        return decimal(item.get("value"), item.get("scale"))
    if id(schema) not in indexes:
        indexes[id(schema)] = _fields_by_name(schema.get("fields"))
    fields, of_a_map = indexes[id(schema)], schema.get("values")
    return {name: _with_decimals(member, fields.get(name, of_a_map), indexes) for name, member in item.items()}


def _fields_by_name(fields: Any) -> dict[str, Any]:
    if type(fields) is not list:
        return {}
    return {field["field"]: field for field in fields if type(field) is dict and type(field.get("field")) is str}


def decimal(unscaled: Any, scale: Any) -> float | BadDecimal:
    """A big-endian two's-complement integer, as bytes or base64, divided by ten to the power of `scale`."""
    try:
        raw = unscaled if type(unscaled) is bytes else base64.b64decode(unscaled, validate=True)
    except (TypeError, ValueError):
        return BadDecimal("it is not base64")
    try:
        places = int(scale)
    except (TypeError, ValueError, OverflowError):
        return BadDecimal("its scale is not given")
    if not raw:
        return BadDecimal("it is empty")
    if len(raw) > _MAX_DECIMAL_BYTES or abs(places) > _MAX_SCALE:
        return BadDecimal("it has too many digits")
    return float(f"{int.from_bytes(raw, signed=True)}e{-places}")
