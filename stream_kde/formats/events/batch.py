"""Observations as columns."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_kde.arrays import Floats, Ints
from stream_kde.formats.rejections import Reject

NUMBERS = list[float | None]
NAMES = list[str | bool | None]


class Runs(NamedTuple):
    """Whose a batch's observations are. Each entry stands for `length` of them in a row, or else for one."""

    stream: Ints  # index in the batch's `names`
    record: Ints  # position of the record
    length: Ints | None = None

    def spread(self, column: np.ndarray) -> np.ndarray:
        """An entry for each observation, from one for each run."""
        return column if self.length is None else column.repeat(self.length)


@dataclass(slots=True)
class Batch:
    """What some records held. Each column has one entry an observation, in the records' order."""

    names: list[str]  # the distinct streams
    runs: Runs
    value: Floats  # NaN is missing
    covariate: np.ndarray | None = None  # floats with NaN for none; if there are categories, str, float and None
    propensity: Floats | None = None  # NaN for none
    rejects: list[Reject] = field(default_factory=list)
    skipped: int = 0  # tombstones, deletes and empty arrays

    @property
    def stream(self) -> Ints:
        return self.runs.spread(self.runs.stream)

    @property
    def record(self) -> Ints:
        return self.runs.spread(self.runs.record)


class Series(NamedTuple):
    """One record's observations for one stream. None is missing or absent."""

    stream: str
    value: list[float | None]
    covariate: list[Any] | None
    propensity: list[float | None] | None


class Collector:
    """Gathers series into a batch, with no array work until the end."""

    def __init__(self) -> None:
        self._names: dict[str, int] = {}
        self._runs: list[tuple[int, int, int]] = []
        self._value: list[float | None] = []
        self._covariate: list[Any] = []
        self._propensity: list[float | None] = []

    def add(self, record: int, series: Series) -> None:
        stream, value, covariate, propensity = series
        self._runs.append((self._names.setdefault(stream, len(self._names)), record, len(value)))
        if covariate is not None:
            self._padded(self._covariate).extend(covariate)
        if propensity is not None:
            self._padded(self._propensity).extend(propensity)
        self._value += value

    def _padded(self, column: list[Any]) -> list[Any]:
        column.extend(repeat(None, len(self._value) - len(column)))
        return column

    def batch(self) -> Batch:
        return Batch(
            list(self._names),
            Runs(*np.array(self._runs, np.intp).reshape(-1, 3).T),
            floats(self._value),
            covariates(self._padded(self._covariate)) if self._covariate else None,
            floats(self._padded(self._propensity)) if self._propensity else None,
        )


def floats(items: list[Any]) -> Floats:
    """None becomes NaN."""
    return np.fromiter(items, np.float64, len(items))


def covariates(items: list[Any]) -> np.ndarray:
    return floats(items) if conforms(items, NUMBERS) else np.fromiter(items, object, len(items))


def conforms(items: list[Any], kind: Any) -> bool:
    """Whether the list has this type, which msgspec tells much sooner than a loop would."""
    try:
        msgspec.convert(items, kind)
    except (msgspec.ValidationError, UnicodeError):
        return False
    return True


def factorise(items: Sequence[Any]) -> tuple[list[Any], Ints]:
    """The distinct items, and each item's index in them."""
    indexes = {item: index for index, item in enumerate(dict.fromkeys(items))}
    return list(indexes), integers([indexes[item] for item in items])


def integers(items: Sequence[int]) -> Ints:
    """An array, several times sooner than by NumPy's own conversion."""
    return np.frombuffer(bytearray(struct.Struct(f"{len(items)}n").pack(*items)), np.intp)


def join_columns(pieces: Sequence[np.ndarray | None], sizes: Sequence[int]) -> np.ndarray | None:
    """An optional column from its pieces, of which any may be absent."""
    if all(piece is None for piece in pieces):
        return None
    filled = [np.full(size, np.nan) if piece is None else piece for piece, size in zip(pieces, sizes, strict=True)]
    if any(piece.dtype == object for piece in filled):
        filled = [
            piece if piece.dtype == object else np.where(np.isnan(piece), np.array(None), piece) for piece in filled
        ]
    return np.concatenate(filled)


def interleave(first: Batch, second: Batch) -> Batch:
    """The observations of two batches that were read from different records, back in the records' order."""
    if not first.value.size or not second.value.size:
        return first if first.value.size else second
    names = dict(zip(first.names, range(len(first.names)), strict=True))
    renumbered = np.array([names.setdefault(name, len(names)) for name in second.names], np.intp)
    record = np.concatenate((first.record, second.record))
    order = record.argsort(kind="stable")

    def optional(name: str) -> np.ndarray | None:
        joined = join_columns([getattr(first, name), getattr(second, name)], [first.value.size, second.value.size])
        return None if joined is None else joined[order]

    return Batch(
        list(names),
        Runs(np.concatenate((first.stream, renumbered[second.stream]))[order], record[order]),
        np.concatenate((first.value, second.value))[order],
        optional("covariate"),
        optional("propensity"),
    )
