"""Why a record is refused, and the fixed limits that it must keep."""

import reprlib
from decimal import Decimal
from typing import Any, Literal, NamedTuple, get_args

from stream_kde.fields import FIELDS, FieldCode

# The codes are metric labels and the start of the `reason` header: a small set that only grows.
Code = Literal[
    "malformed",
    "no_stream",
    "no_value",
    "bad_stream",
    "bad_value",
    "bad_observed",
    "bad_decimal",
    "unequal_lengths",
    "too_large",
    "no_registry",
    "bad_schema",
]
CODES = (*get_args(Code), *(field.rejection for field in FIELDS))

MAX_DEPTH = 100
MAX_EVENTS = 100_000  # in one record; an array of values is one event
MAX_NAME_BYTES = 1024
MAX_CATEGORY_BYTES = 256

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxdict, _BRIEF.maxlist = 1, 3, 3
_BRIEF.maxstring = _BRIEF.maxother = 60


class Reject(NamedTuple):
    """A refused record. The `reason` header is "code: detail"."""

    record: int
    code: str
    detail: str


class Rejection(Exception):
    """Raised while a record is read; the decoder turns it into a `Reject`."""

    def __init__(self, code: Code | FieldCode, detail: str) -> None:
        self.code, self.detail = code, detail


def shown(item: Any) -> str:
    """A short quotation of a user's data, with control characters spelled out."""
    if item is None or isinstance(item, bool):
        return {None: "null", True: "true", False: "false"}[item]
    return _BRIEF.repr(float(item) if isinstance(item, Decimal) else item)


def too_deep() -> Rejection:
    return Rejection("too_large", f"the record is nested more than {MAX_DEPTH} levels deep")
