"""What a batch of records comes to: columns, and the stream and record of each observation."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, floats, integers
from stream_kde.columns import VALUE, Columns, concatenate
from stream_kde.formats.rejections import MAX_EVENTS, Reject


class Runs(NamedTuple):
    """Whose a batch's observations are. Each entry stands for `length` of them in a row, or else for one."""

    stream: Ints  # index in the batch's `names`
    record: Ints  # position of the record
    length: Ints | None = None

    def spread(self, column: np.ndarray) -> np.ndarray:
        """An entry for each observation, from one for each run."""
        return column if self.length is None else column.repeat(self.length)


class Batch:
    """What some records held, in the records' order.

    `value` is the columns, or else the values alone, beside which `covariate` and `propensity` may be given.
    """

    __slots__ = ("columns", "entries", "names", "rejects", "runs", "skipped")

    def __init__(
        self,
        names: list[str],
        runs: Runs,
        value: Columns | Floats,
        covariate: np.ndarray | None = None,
        propensity: Floats | None = None,
        rejects: Sequence[Reject] = (),
        skipped: int = 0,
    ) -> None:
        self.names = names  # the distinct streams
        self.runs = runs
        self.columns = value if isinstance(value, Columns) else Columns({VALUE: value})
        self.rejects = list(rejects)
        self.skipped = skipped  # tombstones, deletes, empty arrays, and events that `events.where` leaves out
        self.entries: Ints | None = None  # which of its record's events each observation is of, if any has several
        for name, items in (("covariate", covariate), ("propensity", propensity)):
            if items is not None:
                self.columns.put(name, items)

    @property
    def stream(self) -> Ints:
        return self.runs.spread(self.runs.stream)

    @property
    def record(self) -> Ints:
        return self.runs.spread(self.runs.record)

    @property
    def event(self) -> Ints:
        """A number that the observations of one event share. They are accepted or refused together."""
        return self.record if self.entries is None else self.record * MAX_EVENTS + self.entries

    @property
    def value(self) -> Floats:
        """NaN is missing."""
        return self.columns.value

    @property
    def covariate(self) -> np.ndarray | None:
        """Floats with NaN for none; if there are categories, str, float and None."""
        return self.columns.items("covariate")

    @property
    def propensity(self) -> np.ndarray | None:
        return self.columns.items("propensity")


class Collector:
    """Gathers records' observations into a batch, with no array work until the end."""

    def __init__(self) -> None:
        self._names: dict[str, int] = {}
        self._runs: list[tuple[int, int, int]] = []
        self._entries: list[int] = []
        self._value: list[float | None] = []
        self._fields: defaultdict[str, list[Any]] = defaultdict(list)

    def add(
        self, record: int, stream: str, value: list[float | None], fields: dict[str, list[Any]], entry: int = 0
    ) -> None:
        """None is missing or absent. `entry` is the event's place in its record."""
        self._entries.append(entry)
        self._runs.append((self._names.setdefault(stream, len(self._names)), record, len(value)))
        for name, items in fields.items():
            self._padded(name).extend(items)
        self._value += value

    def _padded(self, name: str) -> list[Any]:
        column = self._fields[name]
        column.extend(repeat(None, len(self._value) - len(column)))
        return column

    def batch(self) -> Batch:
        columns = Columns({VALUE: floats(self._value)})
        for name in self._fields:
            columns.put(name, self._padded(name))
        batch = Batch(list(self._names), Runs(*np.array(self._runs, np.intp).reshape(-1, 3).T), columns)
        if any(self._entries):
            batch.entries = batch.runs.spread(np.array(self._entries, np.intp))
        return batch


def interleave(batches: Sequence[Batch]) -> Batch:
    """Batches that were read from different records, back in the records' order."""
    filled = [batch for batch in batches if batch.value.size] or batches[:1]
    joined = filled[0] if len(filled) == 1 else _in_order(filled)
    joined.rejects = sorted(reject for batch in batches for reject in batch.rejects)
    joined.skipped = sum(batch.skipped for batch in batches)
    return joined


def _in_order(batches: Sequence[Batch]) -> Batch:
    names: dict[str, int] = {}
    renumbered = [integers([names.setdefault(name, len(names)) for name in batch.names]) for batch in batches]
    stream = np.concatenate([codes[batch.stream] for codes, batch in zip(renumbered, batches, strict=True)])
    record = np.concatenate([batch.record for batch in batches])
    order = record.argsort(kind="stable")
    columns = concatenate([batch.columns for batch in batches])[order]
    joined = Batch(list(names), Runs(stream[order], record[order]), columns)
    if any(batch.entries is not None for batch in batches):
        entries = [np.zeros(batch.value.size, np.intp) if batch.entries is None else batch.entries for batch in batches]
        joined.entries = np.concatenate(entries)[order]
    return joined
