"""Reads plain JSON records that hold long arrays, with no Python object for each number.

The optional compiled module lifts the arrays out of the records, and msgspec parses the little that is left.
Like `scalar_json`, this never rejects: a record in any doubt is left to `reference`.
"""

from collections.abc import Sequence
from itertools import compress
from types import ModuleType
from typing import Any, cast

import msgspec
import numpy as np

from stream_kde.arrays import Floats, extremes, integers
from stream_kde.columns import VALUE, Columns
from stream_kde.compiled import load
from stream_kde.fields import COVARIATE
from stream_kde.formats import json_text
from stream_kde.formats.events.batch import Batch, Collector, Runs
from stream_kde.formats.events.encoder import MARK
from stream_kde.formats.events.envelopes import UNAVAILABLE_NUMBERS
from stream_kde.formats.events.paths import Paths
from stream_kde.formats.events.stream_names import NameTable
from stream_kde.formats.rejections import MAX_DEPTH
from stream_kde.settings.events import EventSettings

compiled = load("stream_kde.formats.events._numbers")

_SHORTEST = 128  # bytes; a shorter record gains nothing
_N = ord("N")
_ENVELOPE = ("schema", "__deleted", MARK)  # fields that can change what the others mean

_Span = tuple[int, int]  # where an array lies among the lifted numbers
# A record's stream field or key; its position; and its struct, with a span for the values and for each field it has.
_Run = tuple[str | bytes | None, int, Any]


class ArrayJsonReader:
    @classmethod
    def of(cls, settings: EventSettings, paths: Paths | None = None, marked: bool = False) -> "ArrayJsonReader | None":
        """None unless the settings read one value from flat fields, as they stand. `marked` is as for scalars."""
        paths = paths or Paths.of(settings)
        fields = [source.path for source in paths.sources]
        names = [*filter(None, (*paths.values, paths.stream, paths.observed, *fields)), *_ENVELOPE]
        flat = len(paths.values) == 1 and len(set(names)) == len(names) and all(map(str.isidentifier, names))
        several_covariates = any(source.column != source.field.name for source in paths.sources)
        if compiled is None or not flat or several_covariates or settings.missing or settings.categorical_covariate:
            return None
        return cls(settings, paths, marked)

    def __init__(self, settings: EventSettings, paths: Paths, marked: bool = False) -> None:
        self._names = NameTable(settings)
        self._longest, self._most_values = settings.max_record_bytes, settings.max_array_length
        self._fields = [source.field for source in paths.sources]
        self._nan_is_null = paths.nan_is_null
        self._has_stream = bool(paths.stream)
        # Each member's path, its type and its default. One of type None must not be in the record.
        members: dict[str, tuple[Any, ...]] = {
            VALUE: (paths.values[0], _Span),
            "stream": (paths.stream, str | None, None),
            "observed": (paths.observed, None, None),
            "schema": ("schema", msgspec.Raw, msgspec.Raw()),
            "deleted": ("__deleted", None, None),
            "mark": ("" if marked else MARK, None, None),
            **{field.name: (path, _Span | None, None) for _, field, path in paths.sources},
        }
        used = {name: member for name, member in members.items() if member[0]}
        rename = {name: member[0] for name, member in used.items()}
        event = msgspec.defstruct("Event", [(name, *member[1:]) for name, member in used.items()], rename=rename)
        self._parse = msgspec.json.Decoder(event).decode

    def suits(self, record: bytes | None) -> bool:
        return bool(self._runs([None], [record])[0])

    def read(self, keys: Sequence[bytes | None], records: Sequence[bytes | None]) -> tuple[Batch, list[int]]:
        """The observations of the plain array records, and the positions of the others."""
        runs, others, numbers = self._runs(keys, records)
        codes = self._names.codes([label for label, _, _ in runs])
        if (codes < 0).any():
            others = sorted(others + [position for _, position, _ in compress(runs, codes < 0)])
            runs, codes = list(compress(runs, codes >= 0)), codes[codes >= 0]
        if not runs:
            return Collector().batch(), others
        names, streams = self._names.streams(codes)
        _, positions, events = zip(*runs, strict=True)
        sizes = [event.value[1] - event.value[0] for event in events]
        only_values = sum(sizes) == numbers.size
        columns = Columns({VALUE: numbers if only_values else _gathered(numbers, events, VALUE, sizes)})
        for field in () if only_values else self._fields:
            if any(getattr(event, field.name) for event in events):
                columns.put(field.name, _gathered(numbers, events, field.name, sizes))
        return Batch(names, Runs(streams, integers(positions), integers(sizes)), columns), others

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
        event: Any = self._parse((json_text.nan_as_null(rest) or rest) if self._nan_is_null and _N in rest else rest)
        size = event.value[1] - event.value[0]
        if len(event.schema) or size > self._most_values:
            raise _Doubt
        for span in (event.value, getattr(event, COVARIATE.name, None)) if size == len(UNAVAILABLE_NUMBERS) else ():
            if span and numbers[slice(*span)].tolist() == UNAVAILABLE_NUMBERS:
                raise _Doubt
        for field in self._fields:
            if span := getattr(event, field.name):
                items = numbers[slice(*span)]
                may_be_wrong = not field.nan_is_none and np.isnan(items).any()  # null was lifted as NaN too
                if may_be_wrong or items.size != size or field.parse or any(map(field.range.excludes, extremes(items))):
                    raise _Doubt
        return (self._has_stream and event.stream) or key, position, event


def _gathered(numbers: Floats, events: Sequence[Any], name: str, sizes: list[int]) -> Floats:
    spans = zip((getattr(event, name) for event in events), sizes, strict=True)
    return np.concatenate([np.full(size, np.nan) if span is None else numbers[slice(*span)] for span, size in spans])


class _Doubt(Exception):
    """The record is for `reference`."""


_DOUBTS = (_Doubt, msgspec.DecodeError, UnicodeError)
