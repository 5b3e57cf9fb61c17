"""The stored form of a timeline, with its sketch.

b"SKDW" | format version (1 byte) | body in MessagePack | CRC-32 of all before it (4 bytes, little-endian)
"""

import zlib
from array import array

import msgspec
import numpy as np

from stream_kde.columns import VALUE, Columns
from stream_kde.estimator import NewerStateError, StateError, serialization
from stream_kde.estimator.serialization.arrays import packed, require, unpacked
from stream_kde.estimator.sketch import Sketch
from stream_kde.fields import CENSORED, WEIGHT
from stream_kde.windows.options import WindowOptions
from stream_kde.windows.tally import Count, Tally, Weight
from stream_kde.windows.timeline import NO_CLOCK, OpenWindow, Timeline
from stream_kde.windows.weighing import BASES, BASIS, INVERSE

MAGIC = b"SKDW"
VERSION = 1
_CHECKSUM_BYTES = 4
_RANGES = {
    VALUE: (-np.inf, np.inf),
    WEIGHT.name: (0, np.inf),
    CENSORED.name: (-1, 1),
    INVERSE: (0, np.inf),
    BASIS: (0, len(BASES) - 1),
}


class StoredWindow(msgspec.Struct, forbid_unknown_fields=True):
    tallied: Tally | None
    untallied: dict[str, bytes]  # by column

    @classmethod
    def of(cls, window: OpenWindow) -> "StoredWindow":
        return cls(window.tallied, {name: packed(column) for name, column in window.untallied.events().arrays.items()})

    def restore(self) -> OpenWindow:
        events = Columns({name: unpacked(column) for name, column in self.untallied.items()})
        for name, column in events.arrays.items():
            low, high = _RANGES[name]
            wrong = np.isinf(column) | (column < low) | (column > high)
            require(column.size == len(events) and not wrong.any(), f"{name} in an open window")
        window = OpenWindow(self.tallied)
        window.untallied.extend(events)
        return window


class StoredTimeline(msgspec.Struct, forbid_unknown_fields=True):
    """All but the sketch."""

    options: WindowOptions
    clock: int
    final_before: int
    late: Count
    inflation: tuple[Weight, Weight]
    waiting: bytes
    open: dict[int, StoredWindow]
    closed: dict[int, Tally]

    @classmethod
    def of(cls, timeline: Timeline) -> "StoredTimeline":
        return cls(
            timeline.options,
            timeline.clock,
            timeline.final_before,
            timeline.late,
            timeline.inflation,
            packed(np.frombuffer(timeline.waiting)),
            {number: StoredWindow.of(timeline.open[number]) for number in sorted(timeline.open)},
            timeline.closed,
        )

    def restore(self, sketch: Sketch) -> Timeline:
        timeline, waiting = Timeline(sketch, self.options), unpacked(self.waiting)
        awaited = set(waiting[~np.isnan(waiting)].tolist())
        require(waiting.size == len(timeline.waiting) and awaited <= self.open.keys(), "waiting events")
        require(max(abs(self.clock), abs(self.final_before)) <= -NO_CLOCK, "clock")
        timeline.clock, timeline.late, timeline.closed = self.clock, self.late, self.closed
        timeline.final_before, timeline.inflation = self.final_before, self.inflation
        timeline.waiting = array("d", waiting.tobytes())
        timeline.open = {number: window.restore() for number, window in self.open.items()}
        return timeline


class _Body(msgspec.Struct, forbid_unknown_fields=True):
    sketch: bytes
    timeline: StoredTimeline


def encode(timeline: Timeline) -> bytes:
    body = _Body(serialization.encode(timeline.sketch), StoredTimeline.of(timeline))
    data = MAGIC + bytes([VERSION]) + msgspec.msgpack.encode(body)
    return data + _checksum(data)


def decode(data: bytes) -> Timeline:
    if not isinstance(data, bytes | bytearray | memoryview) or bytes(data[: len(MAGIC)]) != MAGIC:
        raise StateError("these are not the bytes of a stored WindowedKDE")
    data, checksum = bytes(data[:-_CHECKSUM_BYTES]), bytes(data[-_CHECKSUM_BYTES:])
    if len(data) <= len(MAGIC) or checksum != _checksum(data):
        raise StateError("the stored windows are damaged: their checksum does not match")
    if (version := data[len(MAGIC)]) > VERSION:
        raise NewerStateError(f"the stored windows have format {version}, and this release reads up to {VERSION}")
    try:
        body = msgspec.msgpack.decode(data[len(MAGIC) + 1 :], type=_Body)
        return body.timeline.restore(serialization.decode(body.sketch))
    except StateError:
        raise
    except (ValueError, LookupError, OverflowError, msgspec.MsgspecError) as error:
        raise StateError(f"the stored windows are damaged: {error}") from error


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little")
