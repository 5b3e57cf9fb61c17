"""JSON as producers really write it: with NaN, byte-order marks and stray bytes in fields that nobody reads."""

import codecs
import json
import re
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from stream_kde.formats.rejections import MAX_DEPTH, Rejection, too_deep

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def parse(text: bytes, nan_is_null: bool = False) -> Any:
    """The document. With `nan_is_null`, NaN within an object may come back as None, which is faster."""
    if len(text) > MAX_DEPTH and nests_too_deep(text):
        raise too_deep()
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, UnicodeError):
        pass
    try:
        if nan_is_null and (repaired := nan_as_null(text)) is not None:
            return msgspec.json.decode(repaired)
    except (msgspec.DecodeError, UnicodeError):
        pass
    # The standard library is slower, but it takes infinity and broken text, which matter only in a field that is used.
    try:
        return _LENIENT.decode(text.removeprefix(codecs.BOM_UTF8).decode(errors="surrogateescape"))
    except json.JSONDecodeError as error:
        raise Rejection("malformed", f"not JSON: {error.msg.removesuffix(' at')} at character {error.pos}") from None


def parse_exactly(text: bytes) -> Any:
    """As `parse`, but a number with a point or an exponent is a `Decimal`."""
    document = parse(text)
    try:
        return _EXACT.decode(text)
    except (msgspec.DecodeError, UnicodeError, ArithmeticError):
        return document


def nan_as_null(text: bytes) -> bytes | None:
    """An object's text with each NaN outside strings as null. None if there is no NaN, or it is not that simple."""
    if text.find(b"NaN") < 0 or text[0] != ord("{") or ord("\\") in text:
        return None
    parts = text.split(b'"')
    parts[::2] = b'"'.join(parts[::2]).replace(b"NaN", b"null").split(b'"')
    return b'"'.join(parts)


def nests_too_deep(text: bytes) -> bool:
    """Whether brackets outside strings nest past the limit. It is asked before a parser can recurse into them."""
    # `replace` finds a rare byte many times faster than `count` does.
    if len(text) - len(text.replace(b"[", b"", MAX_DEPTH + 1).replace(b"{", b"", MAX_DEPTH + 1)) <= MAX_DEPTH:
        return False
    marks = np.frombuffer(_ESCAPE.sub(b"", text).translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    return bool(np.where(opening, np.int8(1), np.int8(-1)).cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH)


def _integer(digits: str) -> int | float:
    """Python refuses, or takes seconds over, an integer of thousands of digits. As a float it is infinite."""
    return int(digits) if len(digits) < 400 else float(digits)


_EXACT = msgspec.json.Decoder(float_hook=Decimal)
_LENIENT = json.JSONDecoder(parse_int=_integer)
