"""Reads plain JSON records that hold long arrays, with no Python object for each number.

The optional compiled module lifts the arrays out of a record, and msgspec parses the little that is left.
Like `quick`, this never rejects: a record in any doubt is left to `careful`.
"""

import importlib
from collections.abc import Sequence
from itertools import compress
from types import ModuleType
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_kde.estimator.arrays import Floats
from stream_kde.formats import json_text
from stream_kde.formats.batch import Batch, Collector, join_columns
from stream_kde.formats.careful import Paths
from stream_kde.formats.mapping import EventSettings
from stream_kde.formats.names import NameTable
from stream_kde.formats.rejections import MAX_DEPTH

try:
    compiled: ModuleType | None = importlib.import_module("stream_kde.formats._numbers")
except ImportError:
    compiled = None

_SHORTEST = 128  # bytes; a shorter record gains nothing
_Span = tuple[int, int]  # where an array lies among its record's lifted numbers


class _Run(NamedTuple):
    label: str | bytes | None
    record: int
    value: Floats
    covariate: Floats | None
    propensity: Floats | None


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
        self._settings, self._names = settings, NameTable(settings)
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
        codes = self._names.codes([run.label for run in runs])
        if (codes < 0).any():
            others = sorted(others + [run.record for run in compress(runs, codes < 0)])
            runs, codes = list(compress(runs, codes >= 0)), codes[codes >= 0]
        if not runs:
            return Collector().batch(), others
        names, streams = self._names.streams(codes)
        sizes = [run.value.size for run in runs]
        value = np.concatenate([run.value for run in runs])
        covariate = join_columns([run.covariate for run in runs], sizes)
        propensity = join_columns([run.propensity for run in runs], sizes)
        positions = np.array([run.record for run in runs], np.intp).repeat(sizes)
        return Batch(names, streams.repeat(sizes), positions, value, covariate, propensity), others

    def _run(self, position: int, key: bytes | None, text: bytes) -> _Run:
        fits = _SHORTEST <= len(text) <= self._settings.max_record_bytes
        if not (lifted := fits and compiled and compiled.lift_arrays(text)):
            raise _Doubt
        rest, numbers = lifted[0], np.frombuffer(lifted[1])
        if len(rest) > MAX_DEPTH and json_text.nests_too_deep(rest):
            raise _Doubt
        event: Any = self._parse((json_text.nan_as_null(rest) or rest) if ord("N") in rest else rest)
        value = numbers[slice(*event.value)]
        if len(event.schema) or value.size > self._settings.max_array_length:
            raise _Doubt
        covariate = event.covariate and _beside(value, numbers[slice(*event.covariate)])
        propensity = event.propensity and _beside(value, numbers[slice(*event.propensity)])
        if propensity is not None and ((propensity <= 0) | (propensity > 1)).any():
            raise _Doubt
        return _Run(event.stream or key, position, value, covariate, propensity)


def _beside(value: Floats, column: Floats) -> Floats:
    if column.size != value.size:
        raise _Doubt
    return column


class _Doubt(Exception):
    """The record is for `careful`."""


_DOUBTS = (_Doubt, msgspec.DecodeError, UnicodeError)
