"""Seeded events, before they are written in any form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

MISSING = 0.1
EVENTS_A_SECOND = 100  # of each stream, by the events' times
_OTHER_EVERY = 10
_START_MS = 1_767_225_600_000  # 2026-01-01


@dataclass(frozen=True)
class Rows:
    """Each row becomes one record."""

    keys: list[bytes]  # the streams' names
    values: np.ndarray  # a row for each record. NaN is missing
    other: np.ndarray  # whether it is of the kind that a `where` leaves out: each stream's every tenth record
    time_ms: np.ndarray
    random: np.random.Generator  # for the fields that only some forms have

    def __len__(self) -> int:
        return len(self.keys)


def stream_names(count: int) -> list[str]:
    return [f"stream-{number}" for number in range(count)]


def kept(records: int) -> int:
    """How many of a stream's first records pass a `where`."""
    return records - records // _OTHER_EVERY


class Source:
    """Log-normal values at full precision, like latencies, a tenth of them missing."""

    def __init__(
        self, keys: Sequence[bytes], per_record: int = 1, seed: Sequence[int] = (0,), start_ms: int = _START_MS
    ) -> None:
        self._keys, self._per_record, self._start_ms = np.array(keys, object), per_record, start_ms
        self._random = np.random.default_rng(seed)
        self._made = 0  # records of each stream

    def rows(self, each: int) -> Rows:
        """That many more records for every stream, in random order."""
        random, streams = self._random, len(self._keys)
        turn, stream = np.divmod(random.permutation(each * streams), streams)
        values = random.lognormal(3, 0.5, (len(stream), self._per_record))
        values[random.random(values.shape) < MISSING] = np.nan
        events_before = (self._made + np.arange(len(stream)) / streams) * self._per_record
        time_ms = self._start_ms + (events_before * 1000 / EVENTS_A_SECOND).astype(np.int64)
        other = (self._made + turn + 1) % _OTHER_EVERY == 0
        self._made += each
        return Rows(self._keys[stream].tolist(), values, other, time_ms, random)


def steps(total: int, step: int) -> Iterator[int]:
    """Sizes of at most `step` that add up to the total."""
    return (min(step, total - done) for done in range(0, total, step))
