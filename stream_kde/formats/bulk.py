"""Reads plain JSON records that hold long arrays, with no Python object for each number.

The optional compiled module lifts the arrays out of a record, and msgspec parses the little that is left.
Like `quick`, this never rejects: a record in any doubt is left to `careful`.
"""

import importlib
from collections.abc import Iterable, Sequence
from itertools import compress
from types import ModuleType
from typing import Any

import msgspec
import numpy as np

from stream_kde.estimator.arrays import Floats
from stream_kde.formats import json_text
from stream_kde.formats.batch import Batch, Collector, integers
from stream_kde.formats.careful import Paths
from stream_kde.formats.mapping import EventSettings
from stream_kde.formats.names import NameTable
from stream_kde.formats.rejections import MAX_DEPTH

try:
    compiled: ModuleType | None = importlib.import_module("stream_kde.formats._numbers")
except ImportError:
    compiled = None

_SHORTEST = 128  # bytes; a shorter record gains nothing
_Span = tuple[int, int]  # where an array lies in the bytes of its record's lifted numbers
_N, _NAN = ord("N"), np.float64(np.nan)


# A record's stream field or key; its position; and the bytes of its values, covariates and propensities.
_Run = tuple[str | bytes | None, int, bytes, bytes | None, bytes | None]


class BulkReader:
    @classmethod
    def of(cls, settings: EventSettings) -> "BulkReader | None":
        """None unless the settings read one value from flat fields, as they stand."""
        paths = Paths.of(settings)
        names = [*paths.values, *paths[1:], "schema", "__deleted"]
        flat = len(set(names)) == 7 == len(names) and all(name.isidentifier() for name in names)
        if compiled is None or not flat or settings.missing or settings.categorical_covariate:
            return None
        return cls(settings, names)

    def __init__(self, settings: EventSettings, names: list[str]) -> None:
        self._names = NameTable(settings)
        self._longest, self._most_bytes = settings.max_record_bytes, settings.max_array_length * _NAN.nbytes
        optional, absent = (_Span | None, None), (None, None)
        fields: dict[str, tuple[Any, ...]] = {
            "value": (_Span,),
            "stream": (str | None, None),
            "observed": absent,
            "covariate": optional,
            "propensity": optional,
            "schema": (msgspec.Raw, msgspec.Raw()),
            "deleted": absent,
        }
        rename = dict(zip(fields, names, strict=True))
        event = msgspec.defstruct("Event", [(name, *field) for name, field in fields.items()], rename=rename)
        self._parse = msgspec.json.Decoder(event).decode

    def suits(self, record: bytes | None) -> bool:
        try:
            self._run(0, None, record or b"")
        except _DOUBTS:
            return False
        return True

    def read(self, keys: Sequence[bytes | None], records: Sequence[bytes | None]) -> tuple[Batch, list[int]]:
        """The observations of the plain array records, and the positions of the others."""
        runs, others = [], []
        for position, (key, record) in enumerate(zip(keys, records, strict=True)):
            try:
                runs.append(self._run(position, key, record or b""))
            except _DOUBTS:
                others.append(position)
        codes = self._names.codes([run[0] for run in runs])
        if (codes < 0).any():
            others = sorted(others + [run[1] for run in compress(runs, codes < 0)])
            runs, codes = list(compress(runs, codes >= 0)), codes[codes >= 0]
        if not runs:
            return Collector().batch(), others
        names, streams = self._names.streams(codes)
        _, positions, values, covariates, propensities = zip(*runs, strict=True)
        sizes = integers(list(map(len, values))) // _NAN.nbytes
        columns = _joined(values), _optional(covariates, values), _optional(propensities, values)
        return Batch(names, streams.repeat(sizes), integers(positions).repeat(sizes), *columns), others

    def _run(self, position: int, key: bytes | None, text: bytes) -> _Run:
        if not (lifted := _SHORTEST <= len(text) <= self._longest and compiled and compiled.lift_arrays(text)):
            raise _Doubt
        rest, numbers = lifted
        if len(rest) > MAX_DEPTH and json_text.nests_too_deep(rest):
            raise _Doubt
        event: Any = self._parse((json_text.nan_as_null(rest) or rest) if _N in rest else rest)
        start, stop = event.value
        if len(event.schema) or stop - start > self._most_bytes:
            raise _Doubt
        value = numbers[start:stop]
        covariate = event.covariate and _beside(value, numbers[slice(*event.covariate)])
        propensity = event.propensity and _beside(value, numbers[slice(*event.propensity)])
        if propensity and (((chances := np.frombuffer(propensity)) <= 0) | (chances > 1)).any():
            raise _Doubt
        return event.stream or key, position, value, covariate, propensity


def _beside(value: bytes, column: bytes) -> bytes:
    if len(column) != len(value):
        raise _Doubt
    return column


def _joined(pieces: Iterable[bytes]) -> Floats:
    return np.frombuffer(bytearray().join(pieces))


def _optional(pieces: Sequence[bytes | None], values: Sequence[bytes]) -> Floats | None:
    if not any(pieces):
        return None
    absent = _NAN.tobytes()
    return _joined(piece or absent * (len(value) // len(absent)) for piece, value in zip(pieces, values, strict=True))


class _Doubt(Exception):
    """The record is for `careful`."""


_DOUBTS = (_Doubt, msgspec.DecodeError, UnicodeError)
