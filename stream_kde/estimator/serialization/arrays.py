"""Arrays and histograms as stored: little-endian floats, or 32-bit integers for capacities and groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from stream_kde.arrays import LARGEST, Floats
from stream_kde.estimator.sketch.histogram.cells import MOMENT, Histogram

_HEAVIEST = 1e100  # no sum of weights comes near this, and its square is still finite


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

    def restore(self, names: Sequence[str], zero_if_absent: Sequence[str] = ()) -> Floats:
        stored = [*self.rows, *self.repeats]
        absent = dict.fromkeys(set(zero_if_absent).difference(stored), bytes(len(next(iter(self.rows.values()), b""))))
        require(sorted([*stored, *absent]) == sorted(names), f"rows: it needs {', '.join(names)}")
        rows = self.rows | absent
        return np.array([unpacked(rows[self.repeats.get(name, name)]) for name in names])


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
        require(np.isfinite(sums).all() and are_weights(np.delete(sums, MOMENT, axis=0)), "sums")
        require(capacity.min() >= 0, "capacity")
        return Histogram(edges, sums, capacity)


def packed(array: np.ndarray) -> bytes:
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def unpacked(data: bytes, kind: type = np.float64) -> np.ndarray:
    return np.frombuffer(data, np.dtype(kind).newbyteorder("<")).astype(kind)


def are_edges(edges: Floats) -> bool:
    return edges.size > 1 and -edges[0] == edges[-1] == 2 * LARGEST and bool((edges[1:] > edges[:-1]).all())


def are_weights(values: np.ndarray) -> bool:
    return bool(((values >= 0) & (values < _HEAVIEST)).all())


def require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")
