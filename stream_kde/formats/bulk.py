"""Reads plain JSON records that hold long arrays, with no Python object for each number.

It needs the optional compiled module. Like `quick`, it never rejects: a record in any doubt is left to `careful`.
"""

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import msgspec
import numpy as np

from stream_kde.estimator.arrays import Floats
from stream_kde.formats import json_text
from stream_kde.formats.batch import Batch, Collector, factorise, join_columns
from stream_kde.formats.careful import Paths
from stream_kde.formats.mapping import EventSettings
from stream_kde.formats.names import Namer
from stream_kde.formats.rejections import Rejection

try:
    compiled: ModuleType | None = importlib.import_module("stream_kde.formats._numbers")
except ImportError:
    compiled = None

_SHORTEST = 128  # bytes; a shorter record gains nothing
_NULL = msgspec.Raw(b"null")


class _Run(NamedTuple):
    stream: str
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
        self._settings, self._namer = settings, Namer(settings)
        raw, absent = (msgspec.Raw, _NULL), (None, None)
        fields: dict[str, tuple[Any, ...]] = {
            "value": raw,
            "stream": (str | None, None),
            "observed": absent,
            "covariate": raw,
            "propensity": raw,
            "schema": (msgspec.Raw, msgspec.Raw()),
            "deleted": absent,
        }
        rename = dict(zip(fields, names, strict=True))
        event = msgspec.defstruct("Event", [(name, *field) for name, field in fields.items()], rename=rename)
        self._parse = msgspec.json.Decoder(event).decode

    def read(
        self, keys: Sequence[bytes | None], records: Sequence[bytes | None], positions: list[int]
    ) -> tuple[Batch, list[int]]:
        """The observations of the plain array records among `positions`, and the positions of the others."""
        runs, others = [], []
        for position in positions:
            try:
                runs.append(self._run(position, keys[position], records[position] or b""))
            except (_Doubt, Rejection, msgspec.DecodeError, UnicodeError):
                others.append(position)
        if not runs:
            return Collector().batch(), others
        names, streams = factorise([run.stream for run in runs])
        sizes = [run.value.size for run in runs]
        value = np.concatenate([run.value for run in runs])
        covariate = join_columns([run.covariate for run in runs], sizes)
        propensity = join_columns([run.propensity for run in runs], sizes)
        record = np.array([run.record for run in runs], np.intp).repeat(sizes)
        return Batch(names, streams.repeat(sizes), record, value, covariate, propensity), others

    def _run(self, position: int, key: bytes | None, text: bytes) -> _Run:
        if not _SHORTEST <= len(text) <= self._settings.max_record_bytes or json_text.nests_too_deep(text):
            raise _Doubt
        event: Any = self._parse((json_text.nan_as_null(text) or text) if ord("N") in text else text)
        value = self._numbers(event.value, self._settings.max_array_length)
        covariate, propensity = (
            None if raw == _NULL else self._numbers(raw, value.size) for raw in (event.covariate, event.propensity)
        )
        if len(event.schema) or any(extra is not None and extra.size < value.size for extra in (covariate, propensity)):
            raise _Doubt
        if propensity is not None and ((propensity <= 0) | (propensity > 1)).any():
            raise _Doubt
        return _Run(self._namer.names(event.stream or key)[0], position, value, covariate, propensity)

    def _numbers(self, raw: msgspec.Raw, most: int) -> Floats:
        numbers = np.empty(min(len(raw) // 2, most))
        if not (count := compiled and compiled.read_into(raw, numbers)):
            raise _Doubt
        return numbers[:count]


class _Doubt(Exception):
    """The record is for `careful`."""
