"""Times and durations as people write them. Inside the package a time is Unix seconds as a float, or NaN for none.

A time with no zone is in UTC, so that the answer never depends on the machine. The message of each `ValueError` goes on
from the name of what was read: "is '03/04/2026', which ...".
"""

import math
import numbers
import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from stream_kde.arrays import Floats

EARLIEST = -62_135_596_800.0  # the year 1
# A Unix time of this size is in the year 5138 if it counts seconds, and in 1973 if it counts milliseconds.
LATEST = 1e11
_PER_SECOND = (1.0, 1e3, 1e6, 1e9)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_TEXT = 100
_ADVICE = "write it in ISO 8601, such as 2026-04-03T09:30:00Z"
MILLISECONDS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: at for at, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, None)}


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.ASCII | re.IGNORECASE)


_DECIMAL = r"(?:\d+\.?\d*|\.\d+)"
_NUMBER = _pattern(rf"[+-]?{_DECIMAL}(?:e[+-]?\d+)?")
_DURATION_PART = _pattern(rf"({_DECIMAL}) ?((?-i:ms|s|m|h|d)) ?")
_YEAR_LAST = _pattern(r"\d\d?([/.-])\d\d?\1\d\d(?:\d\d)?(?!\d)")
# 20260403, with or without a time of day. As a Unix time it would be in the 1970s or the 26th century.
_PACKED = _pattern(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))((?:[01]\d|2[0-3])(?:[0-5]\d){1,2})?")
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATES = [
    _pattern(r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)"),
    _pattern(r"(?P<year>\d{4})-(?P<month>\d\d)(?P<day>)$"),
    _pattern(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    _pattern(_WEEKDAY + r"(?P<day>\d\d?)[ /-](?P<month>[a-z]{3,9})[ /-](?P<year>\d{4})"),
    _pattern(_WEEKDAY + r"(?P<month>[a-z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})"),
]
_CLOCK = _pattern(
    r"(?:(?:[T_:]|,? )(?P<hour>\d\d|\d(?=:))(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?P<half>[ap]m)?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>[0-5]\d))?"
    r"(?: [a-z]{2,5})?)?(?:\[[\w/+-]+\])?"
)
_ZONE_NAME = _pattern(r"\d ?(?:[ap]m )?([a-z]{3,5}|[a-z]+/[a-z_]+|\[.+\])$")


def seconds(item: Any) -> float:
    """One time: Unix s, ms, us or ns by its size, text, a date, a `datetime` or a `datetime64`. NaN for a null."""
    if isinstance(item, str):
        found = _from_text(item)
    elif item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return math.nan
    elif isinstance(item, datetime):
        found = item.timestamp() if item.utcoffset() is not None else item.replace(tzinfo=UTC).timestamp()
    elif isinstance(item, date):
        found = (item - _EPOCH.date()).total_seconds()
    elif isinstance(item, np.datetime64):
        found = float(_from_datetime64(np.array([item]))[0])
    elif isinstance(item, numbers.Real | Decimal) and not isinstance(item, bool | np.timedelta64):
        found = _from_number(item)
    else:
        raise ValueError(f"is {item!r:.60}, not a time")
    if found < EARLIEST or found >= LATEST:
        raise ValueError(f"is {item!s:.60}, which is not a time between the years 1 and 5000")
    return found


def seconds_array(given: Any, name: str = "time") -> Floats:
    """`seconds` for a scalar or a flat sequence of any library. An error starts with the name and the position."""
    if isinstance(given, np.ma.MaskedArray):
        hidden = np.ma.getmaskarray(given).reshape(-1)
        found = np.full(hidden.size, np.nan)
        found[~hidden] = seconds_array(given.compressed(), name)
        return found
    if getattr(getattr(given, "dtype", None), "tz", None) is not None:
        given = given.to_numpy("datetime64[us]")  # pandas would give an object for each time that has a zone
    # NumPy would turn a list's numbers into text beside text, and its booleans into numbers.
    column = np.array(given, object) if isinstance(given, list | tuple) else np.asarray(given)
    if column.ndim > 1 and column.shape[1:] != (1,):
        raise ValueError(f"{name} must be a scalar or a flat sequence, not an array of shape {column.shape}")
    column = column.reshape(-1)
    if column.dtype.kind in "fiuM":
        found = _from_datetime64(column) if column.dtype.kind == "M" else from_numbers(column.astype(np.float64))
        if not ((found < EARLIEST) | (found >= LATEST)).any():
            return found
    found = np.empty(column.size)
    for position, item in enumerate(column if column.dtype.kind in "Mm" else column.tolist()):
        try:
            found[position] = seconds(item)
        except ValueError as error:
            raise ValueError(f"{name}[{position}] {error}") from None
    return found


def from_numbers(unix: Floats) -> Floats:
    """Unix times in any of the four units as seconds, with no check that they lie from `EARLIEST` to `LATEST`."""
    sizes, units = np.abs(unix), np.array(_PER_SECOND)
    return unix / units[(LATEST * units[:-1]).searchsorted(sizes, "right")] if (sizes >= LATEST).any() else unix


def duration(given: str | timedelta) -> float:
    """Seconds, from a number and a unit, such as "250ms", "1.5h" or "1h30m". It may be zero."""
    if isinstance(given, timedelta) and given >= timedelta():
        return given.total_seconds()
    text = given.strip() if isinstance(given, str) and len(given) <= _LONGEST_TEXT else ""
    if not text or _DURATION_PART.sub("", text):
        raise ValueError(f'is {given!r:.60}, not a duration: write a number and ms, s, m, h or d, such as "10m"')
    total = float(sum(Decimal(amount) * MILLISECONDS[unit] for amount, unit in _DURATION_PART.findall(text)) / 1000)
    if total >= LATEST:
        raise ValueError(f"is {given!r:.60}, which is longer than 3,000 years")
    return total


def iso(time: float) -> str:
    """ISO 8601 in UTC, with a fraction of a second only if there is one."""
    text = (_EPOCH + timedelta(seconds=time)).isoformat().removesuffix("+00:00")
    return (text.removesuffix("000") if "." in text else text) + "Z"


def _from_number(item: Any) -> float:
    try:
        unix = float(item)
    except OverflowError:
        return math.inf
    for per_second in _PER_SECOND:
        if abs(unix) < LATEST * per_second:
            return unix / per_second
    return unix


def _from_datetime64(column: np.ndarray) -> Floats:
    whole = column.astype("datetime64[s]")
    fraction = (column - whole) / np.timedelta64(1, "s")  # NaN for NaT
    return whole.astype(np.int64) + fraction


def _from_text(given: str) -> float:
    text = given.strip()
    if not text:
        return math.nan
    if packed := _PACKED.fullmatch(text):
        text = "T".join(filter(None, packed.groups()))
    elif _NUMBER.fullmatch(text):
        return _from_number(text)
    if len(text) <= _LONGEST_TEXT:
        for pattern in _DATES:
            if (day := pattern.match(text)) and (clock := _CLOCK.fullmatch(text, day.end())):
                if text.endswith("]") and not clock["sign"] and "Z[" not in text:
                    break
                try:
                    return _midnight(day) + _since_midnight(clock)
                except (KeyError, ValueError):
                    raise ValueError(f"is {given!r:.60}, which is not on the calendar or the clock") from None
    raise ValueError(f"is {given!r:.60}, {_why_unread(text[:_LONGEST_TEXT])}")


def _midnight(day: re.Match[str]) -> float:
    month = int(day["month"]) if day["month"].isdigit() else _MONTH_NUMBERS[day["month"].lower()]
    return datetime(int(day["year"]), month, int(day["day"] or 1), tzinfo=UTC).timestamp()


def _since_midnight(clock: re.Match[str]) -> float:
    """In UTC. A day may end at 24:00, and a minute may have a leap second."""
    hour, minute = int(clock["hour"] or 0), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    zone_hours, zone_minutes = int(clock["zone_hours"] or 0), int(clock["zone_minutes"] or 0)
    if (hour, minute, second) > (12, 59, 61) and clock["half"] or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    if minute >= 60 or second >= 61 or zone_hours >= 24:
        raise ValueError
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
    offset = (zone_hours * 60 + zone_minutes) * (-1 if clock["sign"] == "-" else 1)
    return (hour * 60 + minute - offset) * 60 + second


def _why_unread(text: str) -> str:
    if _YEAR_LAST.match(text):
        # 25/04/2026 is refused too: its column's other dates would be.
        return f"which is ambiguous: in this form either the day or the month may come first; {_ADVICE}"
    if any(pattern.match(text) for pattern in _DATES) and (zone := _ZONE_NAME.search(text)):
        return f"whose zone {zone[1]} is ambiguous: give its offset, such as +01:00"
    if re.fullmatch(r"\d\d?:\d\d[\d:.]*", text):
        return f"a time of day with no date; {_ADVICE}"
    return f"not a time; {_ADVICE}, or as a Unix time"
