"""Streams added up over all time, from the estimates that the workers keep in the changelog."""

from collections import defaultdict
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
from aiokafka import errors

from stream_kde.arrays import Flags
from stream_kde.errors import UserError
from stream_kde.estimator import StateError
from stream_kde.estimator.report.snapshot import Diagnostic
from stream_kde.history.budget import MIB, Cache, Pacer, size_of
from stream_kde.history.estimates import Estimate, estimate_of, summed, total_of
from stream_kde.history.log import Log, Place
from stream_kde.history.question import MOST_STREAMS, NoStreamError, Selection, check_limit
from stream_kde.kafka.topics import is_mock
from stream_kde.windows.tally import Tally
from stream_kde.worker.core import changelog
from stream_kde.worker.core.partial import PartialEstimate
from stream_kde.worker.stored import Deployment

_KEPT_BYTES = 16 * MIB
_AT_ONCE = 100  # stored estimates, of up to some hundred KB each
_QUIET_SECONDS = 0.3
_CHECKPOINT_PATIENCE_SECONDS = 12


class StateIndex:
    def __init__(self, only: Selection | None = None) -> None:
        self.streams: dict[str, dict[changelog.Key, Place]] = {}
        self.decoded = Cache[tuple[Place, "_Stored"]](_KEPT_BYTES)
        self._only = only

    def put(self, key: bytes, place: Place | None) -> tuple[bool, Place | None]:
        try:
            decoded = changelog.decode_key(key)
        except StateError:  # the workers report it
            return False, None
        stream = decoded.stream
        if stream is None or decoded.piece is not None or not (self._only is None or self._only.fits(stream)):
            return False, None
        own = self.streams.setdefault(stream, {})
        before = own.pop(decoded, None)
        if place is not None:
            own[decoded] = place
        elif not own:
            del self.streams[stream]
        return True, before

    def discard(self, is_gone: Callable[[np.ndarray], Flags]) -> None:
        every = {key: place for own in self.streams.values() for key, place in own.items()}
        for key in compress(every, is_gone(np.array(list(every.values()), np.int64))):
            self.put(changelog.encode_key(key), None)

    def latest(self, stream: str) -> list[tuple[changelog.Key, Place]]:
        """For each source partition, in order, the record of its latest owner."""
        by_source = {key.source: (key, place) for key, place in sorted(self.streams.get(stream, {}).items())}
        return [by_source[source] for source in sorted(by_source)]


class _Stored(NamedTuple):
    estimate: Estimate | None  # None if the stream has been deleted
    touched: float


class RollUp(NamedTuple):
    tally: Tally
    streams: list[str]
    warnings: list[Diagnostic]
    touched: float  # when any of them last changed


async def roll_up(log: Log[StateIndex], selection: Selection, pacer: Pacer) -> RollUp:
    index = log.index
    fitting = selection.among(index.streams)
    check_limit(len(fitting), MOST_STREAMS, "streams", "give a narrower pattern")
    records = [record for stream in fitting for record in index.latest(stream)]
    totals: list[Estimate] = []
    streams: set[str] = set()
    touched = 0.0
    warned: dict[str, dict[str, str]] = defaultdict(dict)
    for first in range(0, len(records), _AT_ONCE):
        batch = records[first : first + _AT_ONCE]
        for (key, _), stored in zip(batch, await _read(log, batch, pacer), strict=True):
            if stored.estimate is not None:
                totals.append(stored.estimate)
                streams.add(str(key.stream))
                touched = max(touched, stored.touched)
                for warning in stored.estimate.warnings:
                    warned[warning.code].setdefault(str(key.stream), warning.message)
        totals = summed(totals)
        await pacer.rest()
    if not streams:
        raise NoStreamError(selection.pattern)
    warnings = [Diagnostic(code, _in_streams(messages)) for code, messages in warned.items()]
    return RollUp(total_of(totals), sorted(streams), warnings, touched)


def _in_streams(messages: dict[str, str]) -> str:
    stream, message = next(iter(messages.items()))
    return f"In {stream!r}{f' and {len(messages) - 1:,} more' * (len(messages) > 1)}: {message}"


async def _read(log: Log[StateIndex], records: list[tuple[changelog.Key, Place]], pacer: Pacer) -> list[_Stored]:
    cache = log.index.decoded
    found = {place: kept[1] for key, place in records if (kept := cache.get(key)) and kept[0] == place}
    values = await log.values(place for _, place in records if place not in found)
    for key, place in records:
        if place not in found:
            found[place] = stored = _decoded(key, values.pop(place))
            cache.put(key, (place, stored), size_of(stored.estimate.tally if stored.estimate else Tally()))
            await pacer.rest()
    return [found[place] for _, place in records]


def _decoded(key: changelog.Key, value: bytes) -> _Stored:
    try:
        stored = changelog.decode_value(changelog.encode_key(key), value, changelog.StoredPartial)
    except StateError as error:
        raise UserError(f"cannot read the stored state of stream {key.stream!r}: {error}") from None
    if stored.deleted:
        return _Stored(None, stored.touched)
    content = PartialEstimate(str(key.stream), key.source, content=stored.estimator).estimator()
    return _Stored(Estimate(Tally()) if content is None else estimate_of(content.sketch), stored.touched)


async def wait_for_checkpoint(kafka: Deployment) -> bool:
    """If events have stopped coming, wait for the last of them to be stored. Returns False if that takes too long.

    So whoever sends a file and then asks gets all of it, while a question about live streams does not wait.
    """
    if is_mock(kafka.cluster.cluster_id):  # the demo's in-memory broker cannot list a group's offsets
        return True
    sources = kafka.names.sources
    try:
        before = await kafka.spans(*sources)
        ends = {source: span.stop for source, span in before.items() if span}
        return (
            await kafka.stored_up_to(ends, _QUIET_SECONDS)
            or await kafka.spans(*sources) != before
            or await kafka.stored_up_to(ends, _CHECKPOINT_PATIENCE_SECONDS)
        )
    except (errors.GroupAuthorizationFailedError, errors.TopicAuthorizationFailedError):
        return True  # a user who may only read the changelog cannot tell
