"""What Kafka Connect and Debezium wrap around a row, and how they write decimals and documents."""

import base64
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from stream_kde.formats import json_text
from stream_kde.formats.rejections import Rejection

SCHEMA, DELETED = "schema", "__deleted"
# The members that tell an envelope or a delete: some by being there, and some by what they hold.
NOTICED = ("before", "source")
EXAMINED = (SCHEMA, DELETED, "payload", "after", "op")

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MAX_DECIMAL_BYTES = 512
_MAX_SCALE = 1200
# Debezium's delete, truncate and logical message: changes that bring no row.
_NO_ROW = ("d", "t", "m")
# What Debezium sends for a large PostgreSQL column that an update left as it was. An array of numbers has its bytes.
UNAVAILABLE = "__debezium_unavailable_value"
UNAVAILABLE_NUMBERS = list(UNAVAILABLE.encode())
_UNAVAILABLE_FORMS = (UNAVAILABLE, [UNAVAILABLE], UNAVAILABLE_NUMBERS)
# MongoDB's Extended JSON writes a typed scalar as an object with one of these members.
_MONGO_SCALARS = ("$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$date", "$oid", "$uuid", "$symbol")


@dataclass(frozen=True, slots=True)
class BadDecimal:
    """Stands in for a decimal that cannot be read. It rejects the record only if its field is used."""

    why: str
    written: str | None = None  # if it may be bytes of another kind, as a UUID is


class Defaults(NamedTuple):
    """Of the fields with these `names`, those `found` to be nullable with a default, which Connect writes for NULL."""

    names: set[str]
    found: dict[str, Any]


def is_connect(document: Any) -> bool:
    return type(document) is dict and "payload" in document and "schema" in document


def is_envelope(document: dict[str, Any]) -> bool:
    return is_connect(document) or _is_change(document) or _is_change(document.get("payload"))


def layers(document: Any, defaults: Defaults | None = None) -> tuple[list[Any], bool]:
    """The document and what it wraps, outermost first, and whether the innermost is a delete."""
    found = [document]
    if is_connect(document):
        document["payload"] = payload(document, defaults)
        found.append(document := document["payload"])
        if document is None:
            return found, True
    elif type(document) is dict and _is_change(document.get("payload")):
        found.append(document := document["payload"])
    if _is_change(document):
        if document.get("op") in _NO_ROW or document.get("after") is None:
            return found, True
        if type(document["after"]) is str and document["after"].lstrip().startswith("{"):
            document["after"] = _mongo_document(document["after"])
        found.append(document["after"])
    return found, False


def payload(envelope: dict[str, Any], defaults: Defaults | None = None) -> Any:
    """A Connect envelope's, with the decimals that its schema declares."""
    return _Typing(defaults or Defaults(set(), {})).of(envelope["payload"], envelope["schema"])


def is_flat_delete(row: dict[str, Any]) -> bool:
    """Debezium's flattening transform can keep a deleted row, with this mark."""
    return row.get(DELETED) in ("true", True)


def is_unavailable(item: Any) -> bool:
    return type(item) in (str, list) and item in _UNAVAILABLE_FORMS


def is_decimal(item: Any) -> bool:
    """Whether this is Debezium's decimal of no fixed scale, as Oracle's NUMBER is."""
    return type(item) is dict and item.keys() == {"scale", "value"} and type(item["value"]) in (str, bytes)


def _is_change(document: Any) -> bool:
    if type(document) is not dict:
        return False
    if "after" in document:
        return type(document["after"]) is dict or "op" in document or "before" in document
    return document.get("op") in _NO_ROW and ("before" in document or "source" in document)


def _mongo_document(text: str) -> Any:
    try:
        return _without_mongo_types(json_text.parse(text.encode(errors="surrogatepass")))
    except Rejection as error:
        raise Rejection(error.code, f"after: {error.detail}") from None


def _without_mongo_types(item: Any) -> Any:
    """A typed number stays the text that it is, which loses no digit of an id."""
    if type(item) is list:
        return list(map(_without_mongo_types, item))
    if type(item) is not dict:
        return item
    if len(item) == 1 and (kind := next(iter(item))) in _MONGO_SCALARS:
        return _without_mongo_types(item[kind])
    return {name: _without_mongo_types(member) for name, member in item.items()}


class _Typing:
    """Follows a Connect schema through one payload."""

    def __init__(self, defaults: Defaults) -> None:
        self._defaults = defaults
        # Each struct's fields by name, or an array of structs would cost its length times the schema's.
        self._indexes: dict[int, dict[str, Any]] = {}

    def of(self, item: Any, schema: Any) -> Any:
        if type(schema) is not dict:
            schema = {}
        if type(item) is str and schema.get("name") == _DECIMAL:
            parameters = schema.get("parameters")
            return decimal(item, parameters.get("scale") if type(parameters) is dict else None)
        if type(item) is str and schema.get("type") == "bytes":
            return BadDecimal("its schema says bytes, and gives no decimal's scale", item)
        if type(item) is Decimal and schema.get("name") != _DECIMAL:
            return float(item)  # a key's numbers are parsed exactly, until their type is known
        if type(item) is list:
            return [self.of(member, schema.get("items")) for member in item]
        if type(item) is not dict:
            return item
        if schema.get("name") == "io.debezium.data.VariableScaleDecimal":
            return decimal(item.get("value"), item.get("scale"))
        fields, of_a_map = self._fields(schema) if schema else {}, schema.get("values")
        return {name: self.of(member, fields.get(name, of_a_map)) for name, member in item.items()}

    def _fields(self, struct: dict[str, Any]) -> dict[str, Any]:
        if id(struct) not in self._indexes:
            listed = struct["fields"] if type(struct.get("fields")) is list else []
            fields = {
                field["field"]: field for field in listed if type(field) is dict and type(field.get("field")) is str
            }
            for name in self._defaults.names & fields.keys():
                if fields[name].get("default") is not None and fields[name].get("optional") is not False:
                    self._defaults.found.setdefault(name, self.of(fields[name]["default"], fields[name]))
            self._indexes[id(struct)] = fields
        return self._indexes[id(struct)]


def decimal(unscaled: Any, scale: Any) -> Decimal | BadDecimal:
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
    return Decimal(f"{int.from_bytes(raw, signed=True)}e{-places}")


def decimal_text(number: Decimal) -> str:
    """Every digit, with no exponent and no trailing zero: 7.00 is the same id as 7."""
    text = f"{number:f}" if abs(number.adjusted()) <= 2 * _MAX_SCALE else str(number)
    return text.rstrip("0").rstrip(".") if "." in text and "E" not in text else text
