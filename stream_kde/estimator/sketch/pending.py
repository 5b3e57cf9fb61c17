"""The events of the block that is not yet full."""

import math
from array import array

import numpy as np

from stream_kde.arrays import Floats
from stream_kde.columns import VALUE, Columns, concatenate


class Pending:
    """Columns that can be appended to. Those beside `value` are padded only when they are needed."""

    __slots__ = ("_others", "value")

    def __init__(self) -> None:
        self.value = array("d")
        self._others: dict[str, array[float]] = {}

    def __len__(self) -> int:
        return len(self.value)

    def column(self, name: str) -> "array[float]":
        """Another column, as long as `value`."""
        column = self._others.get(name)
        if column is None:
            column = self._others[name] = array("d")
        if len(column) < len(self.value):
            column.extend([math.nan] * (len(self.value) - len(column)))
        return column

    def extend(self, events: Columns) -> None:
        for name, column in events.arrays.items():
            if name != VALUE:
                self.column(name).frombytes(column.tobytes())
        self.value.frombytes(events.value.tobytes())

    def view(self) -> Columns:
        """The contents as they came, with no copy. Nothing can be appended while it is held."""
        arrays = {name: np.frombuffer(self.column(name)) for name in self._others}
        return Columns({VALUE: np.frombuffer(self.value), **arrays})

    def before(self, events: Columns) -> Columns:
        """The contents followed by `events`."""
        return concatenate([self.view(), events])

    def events(self) -> Columns:
        """A copy of the contents, in one form whichever way they arrived."""
        arrays = {VALUE: _canonical(self.value)}
        for name in sorted(self._others):
            if not np.isnan(column := _canonical(self.column(name))).all():
                arrays[name] = column
        return Columns(arrays)


def _canonical(column: "array[float]") -> Floats:
    """NaN has many bit patterns, and zero has two."""
    values = np.frombuffer(column) + 0.0
    values[np.isnan(values)] = np.nan
    return values
