"""Arrays and histograms as stored: little-endian floats, or 32-bit integers for capacities and groups."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from stream_kde.arrays import LARGEST, Floats
from stream_kde.estimator.sketch.histogram.cells import MOMENT, Histogram

_HEAVIEST = 1e100  # no sum of weights comes near this, and its square is still finite
_LITTLE_ENDIAN: dict[type, np.dtype] = {np.float64: np.dtype("<f8"), np.int32: np.dtype("<i4")}


class StoredRows(Struct, forbid_unknown_fields=True, omit_defaults=True):
    """Equally long arrays by name. One that is the same as an earlier one is stored as that one's name."""

    rows: dict[str, bytes]
    repeats: dict[str, str] = {}

    @classmethod
    def of(cls, names: Sequence[str], table: Floats) -> "StoredRows":
        stored, first_with = cls({}, {}), dict[bytes, str]()
        for name, row in zip(names, map(packed, table), strict=True):
            if (first := first_with.setdefault(row, name)) == name:
                stored.rows[name] = row
            else:
                stored.repeats[name] = first
        return stored

    def restore(self, names: Sequence[str]) -> Floats:
        if sorted([*self.rows, *self.repeats]) != sorted(names):
            raise ValueError(f"bad rows: it needs {', '.join(names)}")
        in_order = [self.rows[self.repeats.get(name, name)] for name in names]
        require(len(set(map(len, in_order))) == 1, "lengths of rows")
        return unpacked(b"".join(in_order)).reshape(len(names), -1)


class StoredHistogram(Struct, forbid_unknown_fields=True):
    edges: bytes
    capacity: bytes
    sums: StoredRows

    @classmethod
    def of(cls, histogram: Histogram, rows: Sequence[str]) -> "StoredHistogram":
        return cls(packed(histogram.edges), packed(histogram.capacity), StoredRows.of(rows, histogram.sums))

    def restore(self, rows: Sequence[str]) -> Histogram:
        edges, capacity, sums = unpacked(self.edges), unpacked(self.capacity, np.int32), self.sums.restore(rows)
        require(edges.size - 1 == capacity.size == sums.shape[1] > 0, "number of cells")
        require(are_edges(edges), "edges")
        require(np.isfinite(sums[MOMENT]).all() and are_weights(sums[:MOMENT]), "sums")
        require(are_weights(sums[MOMENT + 1 :]), "sums")
        require(capacity.min() >= 0, "capacity")
        return Histogram(edges, sums, capacity)


def packed(array: np.ndarray) -> bytes:
    return (array if sys.byteorder == "little" else array.byteswap()).tobytes()


def unpacked(data: bytes, kind: type = np.float64) -> np.ndarray:
    return np.frombuffer(data, _LITTLE_ENDIAN[kind]).astype(kind)


def are_edges(edges: Floats) -> bool:
    return edges.size > 1 and -edges[0] == edges[-1] == 2 * LARGEST and bool((edges[1:] > edges[:-1]).all())


def are_weights(values: np.ndarray) -> bool:
    return not values.size or bool(values.min() >= 0 and values.max() < _HEAVIEST)


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")
