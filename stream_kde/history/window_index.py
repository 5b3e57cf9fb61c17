"""Where in the windows topic each window's latest record is. A window takes 16 bytes."""

from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from stream_kde import times
from stream_kde.arrays import Flags
from stream_kde.formats.windows import decode_key
from stream_kde.history.log import Place
from stream_kde.history.question import QuestionError, Selection

MOST_INDEXED = 4_000_000  # windows. Past that the oldest are forgotten,
_SHARE_FORGOTTEN = 0.1  # this share at a time.
_SERIES_COST = 30  # in windows, of the same memory
_NOT_WANTED = False, None


class SeriesName(NamedTuple):
    stream: str
    topic: str
    partition: int
    size: int  # of its windows. All times here are Unix milliseconds.


class Series:
    """One stream's windows from one source partition, in time order."""

    __slots__ = ("changed_from", "places", "starts")

    def __init__(self) -> None:
        self.starts, self.places = array("q"), array("q")
        self.changed_from: int | None = None  # the earliest start that has had a record since this was last cleared

    def within(self, name: SeriesName, during: range) -> "Stretch | None":
        return Stretch(name, during, self.starts, self.places).within(during)

    def keep(self, which: Flags) -> None:
        self.starts, self.places = (array("q", np.array(each)[which].tobytes()) for each in (self.starts, self.places))


class Stretch(NamedTuple):
    """The windows of a series that start in some range of time. There is at least one."""

    series: SeriesName
    during: range
    starts: "array[int]"
    places: "array[int]"

    def within(self, during: range) -> "Stretch | None":
        first, stop = bisect_left(self.starts, during.start), bisect_left(self.starts, during.stop)
        both = range(max(during.start, self.during.start), min(during.stop, self.during.stop))
        return Stretch(self.series, both, self.starts[first:stop], self.places[first:stop]) if first < stop else None

    def cut(self, length: int) -> Iterator["Stretch"]:
        """At the multiples of a length of time."""
        done = 0
        while done < len(self.starts):
            start = self.starts[done] // length * length
            if part := self.within(range(start, start + length)):
                done += len(part.starts)
                yield part


class WindowIndex:
    def __init__(self, only: Selection | None = None) -> None:
        self.streams: dict[str, dict[SeriesName, Series]] = {}
        self._series: dict[tuple[str, str, int, int], Series] = {}
        self._only = only
        self._during = (only or Selection("*")).milliseconds
        self._forgotten_to: int | None = None
        self._size = 0

    def put(self, key: bytes, place: Place | None) -> tuple[bool, Place | None]:
        try:
            stream, topic, partition, start, end = decode_key(key)
        except ValueError:  # anyone can write to the topic
            return _NOT_WANTED
        name = stream, topic, partition, end - start
        if (series := self._series.get(name)) is None:
            is_sound = times.EARLIEST * 1000 <= start < end <= 2 * times.LATEST * 1000
            if place is None or not is_sound or not (self._only is None or self._only.fits(stream)):
                return _NOT_WANTED
            series = self._add(SeriesName(*name))
        if start not in self._during or start % (end - start):
            return _NOT_WANTED
        starts, before = series.starts, None
        at = len(starts) if not starts or start > starts[-1] else bisect_left(starts, start)
        if at < len(starts) and starts[at] == start:
            del starts[at]
            before = series.places.pop(at)
            self._size -= 1
        if place is None:
            self._remove_if_empty(SeriesName(*name))
            return False, before
        starts.insert(at, start)
        series.places.insert(at, place)
        if series.changed_from is None or start < series.changed_from:
            series.changed_from = start
        self._size += 1
        if self._size > MOST_INDEXED:
            self._forget_oldest()
        return True, before

    def _add(self, name: SeriesName) -> Series:
        self._series[name] = self.streams.setdefault(name.stream, {})[name] = series = Series()
        self._size += _SERIES_COST
        return series

    def _remove_if_empty(self, name: SeriesName) -> None:
        if not self._series[name].starts:
            del self._series[name], self.streams[name.stream][name]
            self._size -= _SERIES_COST
            if not self.streams[name.stream]:
                del self.streams[name.stream]

    def all_series(self) -> list[tuple[SeriesName, Series]]:
        return [each for own in self.streams.values() for each in own.items()]

    def _keep(self, name: SeriesName, which: Flags) -> None:
        if dropped := which.size - int(np.count_nonzero(which)):
            self._series[name].keep(which)
            self._size -= dropped
            self._remove_if_empty(name)

    def discard(self, is_gone: Callable[[np.ndarray], Flags]) -> None:
        for name, series in self.all_series():
            self._keep(name, ~is_gone(np.array(series.places)))

    def _forget_oldest(self) -> None:
        starts = np.concatenate([series.starts for series in self._series.values()])
        self._forgotten_to = int(np.quantile(starts, _SHARE_FORGOTTEN, method="lower", overwrite_input=True)) + 1
        self._during = range(self._forgotten_to, self._during.stop)
        for name, series in self.all_series():
            self._keep(name, np.array(series.starts) >= self._forgotten_to)

    def require_whole(self, during: range) -> None:
        if self._forgotten_to is not None and during.start < self._forgotten_to:
            other = ", or with `stream-kde query`, which indexes only what it is asked for" * (self._only is None)
            raise QuestionError(
                f"there are more than {MOST_INDEXED:,} windows to index, which is the limit: "
                f"ask from {times.iso(self._forgotten_to / 1000)} on{other}"
            )

    def stretches(self, stream: str, during: range) -> Iterator[Stretch]:
        """Copies, in a fixed order."""
        for name, series in sorted(self.streams.get(stream, {}).items()):
            if stretch := series.within(name, during):
                yield stretch
