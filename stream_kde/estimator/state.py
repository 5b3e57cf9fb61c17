"""The stored form of an estimator.

    b"SKDE" | version (1 byte) | header length (4) | header (JSON) | arrays | CRC-32 of all before it (4)

Integers and arrays are little-endian. The header holds the options, the counters and each array's length; an array
that repeats an earlier one is stored as that one's position. Every version keeps the magic, the version and the CRC.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from stream_kde.arrays import LARGEST
from stream_kde.estimator.drift import Window
from stream_kde.estimator.events import Events
from stream_kde.estimator.options import Options, as_arguments
from stream_kde.estimator.propensity import MOST_CATEGORIES, NAMED, POOLED, ROWS, Categories, Propensity
from stream_kde.estimator.recursion import Recursion, block_size
from stream_kde.estimator.table import MOMENT, Table

MAGIC = b"SKDE"
VERSION = 1
_START = struct.Struct("<4sBI")
_CHECKSUM = struct.Struct("<I")
_TO_JSON = json.JSONEncoder(separators=(",", ":")).encode


class StateError(ValueError):
    """The bytes are not an intact stored estimator."""


class NewerStateError(StateError):
    """The bytes were stored by a later release."""


def encode(state: Recursion, waiting: Events, categories: Categories) -> bytes:
    arrays = [waiting.value, *(np.empty(0) if column is None else column for column in waiting.extras)]
    header: dict[str, Any] = {"options": as_arguments(state.options), "categories": categories.names}
    if state.count:
        recent, model = state.recent(), state.propensity
        header["counts"] = state.count, state.observed, state.horizon, state.spare_points, recent.count, recent.observed
        arrays += [
            np.array([state.low, state.high, state.grain, recent.square]),
            recent.x,
            recent.mass,
            *_table_arrays(state.table),
        ]
        if model is not None:
            arrays += [*_table_arrays(model.table), *model.tally, model.slot_room, model.chance, model.group]
    bodies: dict[bytes, int] = {}
    layout = header["arrays"] = []
    for array in arrays:
        body = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
        # A length in bytes, or -1 less the position among the distinct arrays.
        layout.append(-1 - bodies[body] if body in bodies else len(body))
        bodies.setdefault(body, len(bodies))
    text = _TO_JSON(header).encode()
    data = b"".join((_START.pack(MAGIC, VERSION, len(text)), text, *bodies))
    return data + _CHECKSUM.pack(zlib.crc32(data))


def _table_arrays(table: Table) -> list[np.ndarray]:
    return [table.edges, table.room, *table.sums]


def decode(data: bytes) -> tuple[Recursion, Events, Categories]:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise StateError(f"stored state must be bytes, not {type(data).__name__}")
    data = bytes(data)
    if len(data) < _START.size + _CHECKSUM.size or not data.startswith(MAGIC):
        raise StateError("these bytes are not a stored StreamKDE")
    if _CHECKSUM.unpack(data[-4:])[0] != zlib.crc32(data[:-4]):
        raise StateError("the stored state is damaged: its checksum does not match")
    _, version, length = _START.unpack_from(data)
    if version > VERSION:
        raise NewerStateError(f"the stored state has format {version}, and this release reads up to {VERSION}: upgrade")
    try:
        _require(version == VERSION, "version")
        header = json.loads(data[_START.size : _START.size + length])
        return _rebuild(header, _Reader(header["arrays"], data[_START.size + length : -4]))
    except (ValueError, TypeError, LookupError, StopIteration, OverflowError, RecursionError) as error:
        raise StateError(f"the stored state is damaged: {error or 'it ends early'}") from error


class _Reader:
    def __init__(self, layout: list[int], body: bytes) -> None:
        distinct, arrays, offset = [], [], 0
        for entry in layout:
            if entry >= 0:
                distinct.append(body[offset : offset + entry])
                offset += entry
            arrays.append(distinct[-1] if entry >= 0 else distinct[-1 - entry])
        _require(offset == len(body), "length")
        self.left = len(arrays)
        self._arrays: Iterator[bytes] = iter(arrays)

    def read(self, kind: type = np.float64, size: int | None = None) -> np.ndarray:
        array: np.ndarray = np.frombuffer(next(self._arrays), np.dtype(kind).newbyteorder("<")).astype(kind)
        self.left -= 1
        _require(size in (None, array.size), "array length")
        return array

    def table(self, rows: int) -> Table:
        edges = self.read()
        room = self.read(np.int32, edges.size - 1)
        sums = np.array([self.read(size=room.size) for _ in range(rows)])
        _require(edges[0] == -2 * LARGEST and edges[-1] == 2 * LARGEST and (edges[1:] > edges[:-1]).all(), "cells")
        _require(np.isfinite(sums).all() and _weights(np.delete(sums, MOMENT, axis=0)) and room.min() >= 0, "sums")
        return Table(edges, sums, room)


def _rebuild(header: dict[str, Any], reader: _Reader) -> tuple[Recursion, Events, Categories]:
    state = Recursion.start(Options(*header["options"]))
    names = header["categories"]
    _require(
        all(isinstance(name, str) for name in names) and len(set(names)) == len(names) <= MOST_CATEGORIES, "categories"
    )
    value = reader.read()
    waiting = Events(value, *(column if column.size else None for column in (reader.read() for _ in range(3))))
    _check_waiting(waiting, state.options, NAMED + len(names))
    if "counts" in header:
        _require(all(type(count) is int and 0 <= count < 2**62 for count in header["counts"]), "counts")
        state.count, state.observed, state.horizon, state.spare_points, recent_count, recent_observed = header["counts"]
        state.low, state.high, state.grain, square = reader.read(size=4).tolist()
        x = reader.read()
        recent = state.latest = Window(x, reader.read(size=x.size), square, recent_count, recent_observed)
        state.table = reader.table(len(state.table.sums))
        _require(state.observed <= state.count <= state.horizon and state.count > 0, "counts")
        _require(
            (state.observed > 0) == state.table.mass.any() == (-math.inf < state.low <= state.high < math.inf), "range"
        )
        _require(
            np.isfinite(x).all() and _weights(np.append(recent.mass, square)) and 0 <= state.grain < math.inf,
            "recent events",
        )
        if reader.left:
            state.propensity = _read_propensity(reader, NAMED + len(names))
    _require(reader.left == 0, "length")
    return state, waiting, Categories(names)


def _read_propensity(reader: _Reader, most_slots: int) -> Propensity:
    table, tally = reader.table(ROWS), np.array([reader.read(), reader.read()])
    slots = tally.shape[1]
    strata = slots + table.size
    model = Propensity(
        table, tally, reader.read(np.int32, slots), reader.read(size=strata), reader.read(np.int32, strata)
    )
    _require(NAMED <= slots <= most_slots and _weights(tally) and model.slot_room.min() >= 0, "categories")
    _require(((model.chance > 0) & (model.chance <= 1) & (model.group >= 0) & (model.group < 1000)).all(), "chances")
    return model


def _check_waiting(events: Events, options: Options, slots: int) -> None:
    _require(len(events) < block_size(options), "waiting events")
    limits = options.bounds, (-LARGEST, LARGEST), (POOLED, slots - 1), (0, 1)
    for column, (low, high) in zip((events.value, *events.extras), limits, strict=True):
        if column is not None:
            _require(
                column.size == len(events) and not (np.isinf(column) | (column < low) | (column > high)).any(),
                "waiting events",
            )


def _weights(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values < 1e100)).all())


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")
