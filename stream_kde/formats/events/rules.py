"""The rules for one item of an event: what counts as a value, a flag, a number or a category."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import partial
from typing import Annotated, Any

import msgspec
import numpy as np

from stream_kde.fields import LARGEST_FLOAT, Field, FieldCode, Range, split_limit
from stream_kde.formats.events.envelopes import UNAVAILABLE, BadDecimal, decimal, decimal_text
from stream_kde.formats.events.paths import Categories
from stream_kde.formats.rejections import MAX_CATEGORY_BYTES, Code, Rejection, shown

_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?|inf|infinity|nan)", re.I | re.ASCII)
# Postcodes and the like: as numbers they would lose their zeros.
_PADDED_CODE = re.compile(r"0[0-9]+")
_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4})*+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
FLAG_WORDS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), False
)


class Sentinels:
    """The numbers and texts that a user has declared to mean "missing"."""

    def __init__(self, declared: Iterable[float | str]) -> None:
        self.texts = {item.strip() for item in declared if isinstance(item, str)}
        numbers = [text_number(item) if isinstance(item, str) else float(item) for item in declared]
        self.numbers = {number for number in numbers if number is not None}
        # An Avro or Protobuf float holds -999.9 less exactly than the settings do.
        self.numbers |= {float(np.float32(number)) for number in self.numbers if 1e-37 < abs(number) < 3.41e38}

    def match(self, item: Any) -> bool:
        if type(item) is str:
            return item.strip() in self.texts or (bool(self.numbers) and text_number(item) in self.numbers)
        if type(item) is Decimal:
            return float(item) in self.numbers
        return type(item) in (float, int) and item in self.numbers


def text_number(text: str) -> float | None:
    """The number that a text spells. `float` alone would also take "1_000" and other scripts' digits."""
    text = text.strip()
    return float(text) if _NUMBER.fullmatch(text) else None


def is_spelled_value(text: str) -> bool:
    return text_number(split_limit(text)[1]) is not None


def without_limit_signs(items: list[Any]) -> tuple[list[Any], list[float | None] | None]:
    """The items with 0.5 for "<0.5", and each one's side or None. None for the sides if no item is a limit."""
    limits = [limit(item) if type(item) is str else None for item in items]
    if not any(limits):
        return items, None
    bare = [item if found is None else found[1] for item, found in zip(items, limits, strict=True)]
    return bare, [None if found is None else found[0] for found in limits]


def limit(text: str) -> tuple[float, float] | None:
    """The side and the number of a text such as "<0.5"."""
    side, rest = split_limit(text)
    return (side, size) if side == side and (size := text_number(rest)) is not None and size == size else None


def comparable(item: Any) -> str | None:
    """An item as `events.where` compares it: 200, 200.0 and "200" are the same. None for what cannot match."""
    if type(item) is bool:
        return "true" if item else "false"
    if type(item) is Decimal:
        return decimal_text(item)
    if type(item) is float:
        return str(int(item)) if item.is_integer() else repr(item)
    return str(item) if type(item) in (str, int) else None


def number(item: Any, code: Code | FieldCode) -> float | None:
    """A finite number, or None for null and NaN."""
    if type(item) is not float:
        if item is None:
            return None
        item = _as_float(item, code)
    if math.isinf(item):
        raise Rejection(code, "is infinite")
    return item if item == item else None


def _as_float(item: Any, code: Code | FieldCode) -> float:
    if type(item) is int:
        try:
            return float(item)
        except OverflowError:
            return math.inf
    if type(item) is str:
        if (spelled := text_number(item)) is not None:
            return spelled
        if item.endswith("=") and _BASE64.fullmatch(item):
            raise Rejection("bad_decimal", f"is {shown(item)}, a base64 decimal with no schema to give its scale")
        if item and _BASE64.fullmatch(item) and not item[1:].islower():
            raise Rejection(code, f"is {shown(item)}, not a number. If it is a base64 decimal, it needs its schema")
    if type(item) is dict and item.keys() == {"scale", "value"}:
        item = decimal(item["value"], item["scale"])  # Debezium's decimal of no fixed scale
    if type(item) is BadDecimal:
        raise Rejection("bad_decimal", f"is not a readable decimal: {item.why}")
    if type(item) not in (float, Decimal):
        raise Rejection(code, f"is {shown(item)}, not a number")
    return float(item)


def flag(item: Any) -> bool | None:
    if item is None or item != item:
        return None
    if type(item) in (bool, int, float, Decimal) and item in (0, 1):
        return bool(item)
    if type(item) is str and (spelled := FLAG_WORDS.get(item.strip().lower())) is not None:
        return spelled
    raise Rejection("bad_observed", f"is {shown(item)}, not true, false, 1 or 0")


def field_reader(field: Field, all_categories: bool) -> Callable[[Any], Any]:
    """The rule for one item of a field. `all_categories` takes a number as a name, in a field that has categories."""
    return reader(field, "all" if all_categories else "words")


def reader(field: Field, categories: Categories) -> Callable[[Any], Any]:
    if field.parse is not None:
        return partial(_parsed, parse=field.parse, code=field.rejection)
    if not field.categories:
        return partial(_in_range, field=field)
    return partial({"words": _number_or_category, "text": _as_typed, "all": _category}[categories], field=field)


def number_type(allowed: Range) -> Any:
    """A type by which msgspec takes the numbers in a range as they are, and null."""
    lowest = {"ge": -LARGEST_FLOAT} if allowed.above == -math.inf else {"gt": allowed.above}
    return Annotated[float, msgspec.Meta(le=min(allowed.at_most, LARGEST_FLOAT), **lowest)] | None  # type: ignore[call-overload]


def _parsed(item: Any, parse: Callable[[Any], float], code: FieldCode) -> float | None:
    if type(item) is dict and item.keys() == {"seconds", "nanos"} and set(map(type, item.values())) == {int}:
        item = Decimal(item["seconds"]) + Decimal(item["nanos"]).scaleb(-9)  # Protobuf's Timestamp
    if type(item) in (dict, list):
        raise Rejection(code, f"is {shown(item)}, not a single item")
    try:
        found = parse(item)
    except ValueError as error:
        raise Rejection(code, str(error)) from None
    return found if found == found else None


def _in_range(item: Any, field: Field) -> float | None:
    found = number(item, field.rejection)
    if found is None and item is not None and not field.nan_is_none:
        raise Rejection(field.rejection, f"is NaN; it must be {field.range}")
    if found is not None and field.range.excludes(found):
        raise Rejection(field.rejection, f"is {found!r}; it must be {field.range}")
    return found


def _number_or_category(item: Any, field: Field) -> float | str | None:
    """A number, also one written as text, or else a category's name."""
    if type(item) is str:
        spelled = text_number(item)
        if spelled is None or math.isinf(spelled) or _PADDED_CODE.fullmatch(item):
            return _category(item, field)
        item = spelled
    return _as_typed(item, field)


def _as_typed(item: Any, field: Field) -> float | str | None:
    return _category(item, field) if type(item) in (str, bool) else number(item, field.rejection)


def _category(item: Any, field: Field) -> str | None:
    """The name of a category. 404, 404.0 and "404" are the same one."""
    if type(item) is bool:
        return "true" if item else "false"
    if type(item) is not str:
        code = number(item, field.rejection)
        return None if code is None else repr(code + 0.0).removesuffix(".0")
    if utf8_size(item, field.rejection) > MAX_CATEGORY_BYTES:
        raise Rejection("too_large", f"is a category of more than {MAX_CATEGORY_BYTES} bytes")
    return item if item and item != UNAVAILABLE else None


def utf8_size(text: str, code: Code | FieldCode) -> int:
    try:
        return len(text.encode())
    except UnicodeError:
        raise Rejection(code, f"is {shown(text)}, which is not valid UTF-8") from None
