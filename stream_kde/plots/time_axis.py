"""Round steps of time, and the marks of a time axis. Times are Unix seconds, and are written in UTC."""

import math
from datetime import UTC, datetime, timedelta

from stream_kde.plots.axes import Ticks

MINUTE, HOUR, DAY = 60, 3600, 86_400
_MONTH = 30.44 * DAY
_ROUND_STEPS = [
    *(thousandths / 1000 for thousandths in (1, 2, 5, 10, 20, 50, 100, 200, 500)),
    *(unit * count for unit in (1, MINUTE) for count in (1, 2, 5, 10, 15, 30)),
    *(HOUR * count for count in (1, 2, 3, 6, 12)),
    *(DAY * count for count in (1, 2, 7, 14)),
]
_ROUND_MONTHS = [1, 2, 3, 6, *(12 * years * factor for years in (1, 10, 100, 1000) for factor in (1, 2, 5))]
_UNITS = {"d": DAY * 1000, "h": HOUR * 1000, "m": MINUTE * 1000, "s": 1000, "ms": 1}  # in milliseconds
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def step_for(span: float, size: float, most: int) -> float:
    """A whole number of windows of this size, and a round time if possible, that cuts the span into `most` or fewer."""
    least = max(span / most, size)
    for step in _ROUND_STEPS:
        if least <= step <= 3 * least and round(step * 1000) % round(size * 1000) == 0:
            return step
    return size * math.ceil(least / size)


def duration(seconds: float) -> str:
    """As the settings write it, such as "5m"."""
    milliseconds = round(seconds * 1000)
    return next(f"{milliseconds // size}{unit}" for unit, size in _UNITS.items() if milliseconds % size == 0)


def span(start: float, end: float) -> str:
    first, last = _moment(start), _moment(end)
    if start % DAY == end % DAY == 0:
        return f"{first.date()} to {last.date()}, UTC"
    clock = "%H:%M" if start % MINUTE == end % MINUTE == 0 else "%H:%M:%S"
    other_day = "" if first.date() == last.date() else f"{last.date()} "
    return f"{first.date()} {first:{clock}} to {other_day}{last:{clock}}, UTC"


def ticks(start: float, end: float, most: int) -> Ticks:
    least = (end - start) / most
    if (step := next((step for step in _ROUND_STEPS if step >= least), None)) is None:
        return _month_ticks(start, end, next(count for count in _ROUND_MONTHS if count * _MONTH >= least))
    marks = [count * step for count in range(math.ceil(start / step), math.floor(end / step) + 1)]
    return [(mark, _label(mark, step)) for mark in marks]


def _label(time: float, step: float) -> str:
    moment = _moment(time)
    if time % DAY == 0:
        return f"{moment.day} {moment:%b}"
    if step >= MINUTE:
        return f"{moment:%H:%M}"
    return f"{moment:%H:%M:%S}" if step >= 1 else f"{moment:%M:%S.%f}"[:-3]


def _month_ticks(start: float, end: float, every: int) -> Ticks:
    first, last = (12 * moment.year + moment.month - 1 for moment in map(_moment, (start, end)))
    moments = [datetime(at // 12, at % 12 + 1, 1, tzinfo=UTC) for at in range(first, last + 1) if at % every == 0]
    marks = [(moment.timestamp(), f"{moment:%b}" if moment.month > 1 else str(moment.year)) for moment in moments]
    return [mark for mark in marks if mark[0] >= start]


def _moment(time: float) -> datetime:
    return _EPOCH + timedelta(seconds=time)
