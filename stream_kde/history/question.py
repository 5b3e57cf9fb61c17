"""What can be asked, and the limits on it."""

import math
import re
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from stream_kde import times
from stream_kde.errors import UserError
from stream_kde.settings import Settings

MOST_WINDOWS = 2_000_000  # records that one question adds up
MOST_STREAMS = 5000
MOST_ROWS = 20_000  # in a list of windows
MOST_FIGURES = 100  # of quantiles, and of values to give the share at
_LONGEST_PATTERN = 4096
_SMALL_NUMBER = re.compile(r"-?[1-9]\d{0,5}")
# A plus sign that was not escaped in a URL arrives as a space.
_LOST_PLUS = re.compile(r"(\d\d:\d\d(?::[\d.]+)?) (\d\d(?::?\d\d)?)$")


class QuestionError(UserError):
    """It cannot be answered as it was asked."""


class NoStreamError(QuestionError):
    def __init__(self, pattern: str, kind: str = "") -> None:
        super().__init__(f"no stream {kind}fits {pattern!r}")


@dataclass(frozen=True)
class Selection:
    """The streams that fit a pattern, and their windows that start in [start, stop). Times are Unix seconds."""

    pattern: str
    start: float | None = None
    stop: float | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.pattern) <= _LONGEST_PATTERN:
            raise QuestionError("stream must be a stream's name, or a pattern such as 'api.*'")
        if self.start is not None and self.stop is not None and self.start > self.stop:
            raise QuestionError(f"from ({times.iso(self.start)}) is later than to ({times.iso(self.stop)})")

    @classmethod
    def parse(cls, pattern: str, start: str | None, stop: str | None) -> "Selection":
        now = time.time()
        return cls(pattern, moment("from", start, now), moment("to", stop, now))

    @property
    def is_all_time(self) -> bool:
        return self.start is None and self.stop is None

    @property
    def milliseconds(self) -> range:
        start = times.EARLIEST if self.start is None else self.start
        stop = times.LATEST if self.stop is None else self.stop
        return range(*(math.ceil(round(each * 1000, 3)) for each in (start, stop)))

    def fits(self, stream: str) -> bool:
        return stream == self.pattern or fnmatchcase(stream, self.pattern)

    def among(self, streams: Iterable[str]) -> list[str]:
        """Those that fit, in order."""
        return sorted(filter(self.fits, streams))


@dataclass(frozen=True)
class Figures:
    """What is wanted beside a snapshot's usual fields."""

    quantiles: Sequence[float] = ()
    at: dict[str, float] = field(default_factory=dict)  # by the text that gave each

    @classmethod
    def parse(cls, quantiles: Iterable[str], at: Iterable[str], settings: Settings) -> "Figures":
        """The settings' own quantiles come too."""
        levels = _numbers("quantile", quantiles)
        for text, level in levels.items():
            if not 0 <= level <= 1:
                raise QuestionError(f"quantile is {text:.40}, not from 0 to 1: the 99.9th percentile is 0.999")
        return cls(sorted({*settings.quantiles, *(level + 0.0 for level in levels.values())}), _numbers("at", at))


def exactly(stream: str) -> str:
    """The pattern that fits this name."""
    return re.sub(r"[*?[]", r"[\g<0>]", stream)


def moment(name: str, text: str | None, now: float) -> float | None:
    """A time, "now", or a duration ago, such as "5m" or "now-5m". None if it is empty."""
    if not (text := (text or "").strip()):
        return None
    try:
        return max(now - times.duration(text.removeprefix("now").removeprefix("-") or "0s"), times.EARLIEST)
    except ValueError:
        if _SMALL_NUMBER.fullmatch(text):  # as a Unix time it would be in 1970
            raise QuestionError(f"{name} is {text!r}, which needs a unit, such as 15m, or a whole date") from None
    try:
        return times.seconds(_LOST_PLUS.sub(r"\1+\2", text))
    except ValueError as error:
        raise QuestionError(f"{name} {error}. It may also be a duration ago, such as 15m") from None


def duration(name: str, text: str) -> float:
    try:
        seconds = times.duration(text)
    except ValueError as error:
        raise QuestionError(f"{name} {error}") from None
    if seconds < 0.001:
        raise QuestionError(f"{name} must be 1ms or more")
    return seconds


def check_limit(count: int, most: int, things: str, remedy: str) -> None:
    if count > most:
        raise QuestionError(f"that is {count:,} {things}, and the limit is {most:,}: {remedy}")


def _numbers(name: str, given: Iterable[str]) -> dict[str, float]:
    texts = [text.strip() for text in given if text.strip()]
    check_limit(len(texts), MOST_FIGURES, f"values of {name}", "ask for fewer")
    numbers = {}
    for text in texts:
        try:
            numbers[text] = float(text)
        except ValueError:
            numbers[text] = math.nan
        if math.isnan(numbers[text]):
            raise QuestionError(f"{name} is {text!r:.40}, not a number")
    return numbers
