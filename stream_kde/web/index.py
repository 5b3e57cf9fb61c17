"""A few figures about every stream, and where in the snapshots topic the rest is.

An entry takes a small part of a snapshot's memory, which is what lets one worker list all the others' streams.
"""

from bisect import bisect_left, insort
from typing import Any, NamedTuple

import msgspec

from stream_kde.formats import snapshots


class Place(NamedTuple):
    """Where and when a record was written."""

    partition: int
    offset: int
    timestamp: int  # milliseconds

    def follows(self, other: "Place") -> bool:
        # A stream changes partition only when partitions are added. Within one, workers' clocks must not matter.
        return self.offset > other.offset if self.partition == other.partition else self.timestamp >= other.timestamp


class Summary(msgspec.Struct, gc=False):
    """A row of /api/streams."""

    stream: str
    count: int
    observed: int
    median: float | None
    drift: float | None
    drifting: bool
    warnings: int
    censored: int


_DECODER = snapshots.decoder_of("count", "observed", "quantiles", "drift", "warnings", "censored")


class Index:
    """The latest snapshot of each stream. Until it is `complete`, records may be added in any order."""

    def __init__(self) -> None:
        self.complete = False
        self._summaries: dict[str, Summary] = {}
        self._places: dict[str, Place] = {}  # of tombstones too, for as long as an older record may turn up
        self._names: list[str] = []  # in order
        self._observations = 0

    def add(self, key: bytes | None, value: bytes | None, place: Place) -> None:
        """Take in a record of the snapshots topic. One that is no snapshot is ignored."""
        try:
            stream = (key or b"").decode()
            if not stream or (stream in self._places and not place.follows(self._places[stream])):
                return
            summary = None if value is None else _summarise(stream, value)
        except (UnicodeDecodeError, RecursionError, msgspec.DecodeError):
            return
        self._places[stream] = place
        if summary is None:
            self._remove(stream)
        else:
            self._put(summary)

    def _put(self, summary: Summary) -> None:
        if previous := self._summaries.get(summary.stream):
            self._observations -= previous.count
        else:
            insort(self._names, summary.stream, key=str.casefold)
        self._summaries[summary.stream] = summary
        self._observations += summary.count

    def _remove(self, stream: str) -> None:
        if previous := self._summaries.pop(stream, None):
            self._observations -= previous.count
            near = bisect_left(self._names, stream.casefold(), key=str.casefold)
            del self._names[self._names.index(stream, near)]
        if self.complete:
            del self._places[stream]

    def finish(self) -> None:
        """Note that all older records are in."""
        self.complete = True
        self._places = {stream: self._places[stream] for stream in self._summaries}

    def locate(self, stream: str) -> Place | None:
        return self._places[stream] if stream in self._summaries else None

    def listing(
        self, search: str = "", drifting: bool = False, offset: int = 0, limit: int | None = None
    ) -> dict[str, Any]:
        """The body of /api/streams: the streams whose names contain `search`, in order of name."""
        names, summaries = self._names, self._summaries
        if drifting:
            names = [name for name in names if summaries[name].drifting]
        if search := search.casefold():
            names = [name for name in names if search in name.casefold()]
        return {
            "streams": [summaries[name] for name in names[offset : None if limit is None else offset + limit]],
            "matching": len(names),
            "total": len(summaries),
            "observations": self._observations,
            "complete": self.complete,
        }


def _summarise(stream: str, value: bytes) -> Summary:
    snapshot = _DECODER.decode(value)
    return Summary(
        stream,
        snapshot.count,
        snapshot.observed,
        snapshot.quantiles.get("0.5"),
        snapshot.drift.score,
        snapshot.drift.flagged,
        len(snapshot.warnings),
        snapshot.censored.count,
    )
