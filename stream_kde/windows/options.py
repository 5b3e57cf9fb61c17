"""How long windows are, and how long they stay open and are kept."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from stream_kde import times

MICROSECONDS = 1_000_000  # in a second. Whole numbers of them put a time on a boundary in the right window.
_MILLISECOND = 1000

Duration = str | timedelta


@dataclass(frozen=True, slots=True)
class WindowOptions:
    """In microseconds. Window number i holds the times from i * size up to (i + 1) * size. None is for ever."""

    size: int
    grace: int | None = None
    keep: int | None = None

    def __post_init__(self) -> None:
        if self.size <= 0 or self.size % _MILLISECOND:
            raise ValueError("size must be a whole number of milliseconds, and 1 or more")
        if min(self.grace or 0, self.keep or 0) < 0:
            raise ValueError("grace and keep cannot be negative")

    @classmethod
    def of(cls, size: Duration, grace: Duration | None = None, keep: Duration | None = None) -> "WindowOptions":
        return cls(
            _duration("size", size),
            None if grace is None else _duration("grace", grace),
            None if keep is None else _duration("keep", keep),
        )

    @property
    def open_for(self) -> int | None:
        """How long past its end a window takes events. One that is no longer kept takes none."""
        return min((wait for wait in (self.grace, self.keep) if wait is not None), default=None)

    def start_of(self, number: int) -> float:
        """In Unix seconds."""
        return number * self.size / MICROSECONDS


def microseconds(seconds: Any) -> Any:
    """For a number or an array."""
    return np.rint(seconds * MICROSECONDS).astype(np.int64)


def _duration(name: str, given: Duration) -> int:
    try:
        return round(times.duration(given) * MICROSECONDS)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
