"""Reads plain JSON records that hold long arrays, with no Python object for each number.

The optional compiled module lifts the arrays out of the records, and msgspec parses the little that is left.
Like `scalar_json`, this never rejects: a record in any doubt is left to `reference`.
"""

import importlib
from collections.abc import Sequence
from itertools import compress
from types import ModuleType
from typing import Any, cast

import msgspec
import numpy as np

from stream_kde.arrays import Floats
from stream_kde.formats import json_text
from stream_kde.formats.events.batch import Batch, Collector, Runs, integers, join_columns
from stream_kde.formats.events.reference import Paths
from stream_kde.formats.events.stream_names import NameTable
from stream_kde.formats.rejections import MAX_DEPTH
from stream_kde.settings.events import EventSettings

try:
    compiled: ModuleType | None = importlib.import_module("stream_kde.formats.events._numbers")
except ImportError:
    compiled = None

_SHORTEST = 128  # bytes; a shorter record gains nothing
_N = ord("N")

_Span = tuple[int, int]  # where an array lies among the lifted numbers
# A record's stream field or key; its position; and its values, covariates and propensities.
_Run = tuple[str | bytes | None, int, _Span, _Span | None, _Span | None]


class ArrayJsonReader:
    @classmethod
    def of(cls, settings: EventSettings) -> "ArrayJsonReader | None":
        """None unless the settings read one value from flat fields, as they stand."""
        paths = Paths.of(settings)
        names = [*paths.values, *paths[1:], "schema", "__deleted"]
        flat = len(set(names)) == 7 == len(names) and all(name.isidentifier() for name in names)
        if compiled is None or not flat or settings.missing or settings.categorical_covariate:
            return None
        return cls(settings, names)

    def __init__(self, settings: EventSettings, names: list[str]) -> None:
        self._names = NameTable(settings)
        self._longest, self._most_values = settings.max_record_bytes, settings.max_array_length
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
        return bool(self._runs([None], [record])[0])

    def read(self, keys: Sequence[bytes | None], records: Sequence[bytes | None]) -> tuple[Batch, list[int]]:
        """The observations of the plain array records, and the positions of the others."""
        runs, others, numbers = self._runs(keys, records)
        codes = self._names.codes([run[0] for run in runs])
        if (codes < 0).any():
            others = sorted(others + [run[1] for run in compress(runs, codes < 0)])
            runs, codes = list(compress(runs, codes >= 0)), codes[codes >= 0]
        if not runs:
            return Collector().batch(), others
        names, streams = self._names.streams(codes)
        _, positions, values, covariates, propensities = zip(*runs, strict=True)
        sizes = [stop - start for start, stop in values]
        value = numbers if sum(sizes) == numbers.size else _gathered(numbers, values, sizes)
        covariate = _gathered(numbers, covariates, sizes) if any(covariates) else None
        propensity = _gathered(numbers, propensities, sizes) if any(propensities) else None
        return Batch(names, Runs(streams, integers(positions), integers(sizes)), value, covariate, propensity), others

    def _runs(
        self, keys: Sequence[bytes | None], records: Sequence[bytes | None]
    ) -> tuple[list[_Run], list[int], Floats]:
        texts = [text if text and _SHORTEST <= len(text) <= self._longest else b"" for text in records]
        rests, lifted = cast(ModuleType, compiled).lift_arrays(texts)
        runs, others, numbers = [], [], np.frombuffer(lifted)
        for position, (key, rest) in enumerate(zip(keys, rests, strict=True)):
            try:
                runs.append(self._run(position, key, rest, numbers))
            except _DOUBTS:
                others.append(position)
        return runs, others, numbers

    def _run(self, position: int, key: bytes | None, rest: bytes | None, numbers: Floats) -> _Run:
        if rest is None or (len(rest) > MAX_DEPTH and json_text.nests_too_deep(rest)):
            raise _Doubt
        event: Any = self._parse((json_text.nan_as_null(rest) or rest) if _N in rest else rest)
        value, covariate, propensity = event.value, event.covariate, event.propensity
        size = value[1] - value[0]
        if len(event.schema) or size > self._most_values or (covariate and covariate[1] - covariate[0] != size):
            raise _Doubt
        if propensity:
            chances = numbers[slice(*propensity)]
            if chances.size != size or ((chances <= 0) | (chances > 1)).any():
                raise _Doubt
        return event.stream or key, position, value, covariate, propensity


def _gathered(numbers: Floats, spans: Sequence[_Span | None], sizes: list[int]) -> Floats:
    """There must be at least one span."""
    return cast(Floats, join_columns([None if span is None else numbers[slice(*span)] for span in spans], sizes))


class _Doubt(Exception):
    """The record is for `reference`."""


_DOUBTS = (_Doubt, msgspec.DecodeError, UnicodeError)
