"""A batch's events by their shapes' plans, and where each one's items are."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Flags, Ints
from stream_kde.formats.events.columnar.plans import AS_WRITTEN, CELL, NO_SLOT, Column, Plan
from stream_kde.formats.events.columnar.scan import NULL_SLOT, Kind, Places, Scan, Written


class Cells(NamedTuple):
    """What some events have in one column. An event that has nothing has a null."""

    starts: Ints  # of their items
    lengths: Ints | None = None  # None if no cell is an array
    is_array: Flags | None = None
    scales: Ints | None = None  # None if all are as written

    def places(self) -> Places:
        """Of all the items, in order."""
        if self.lengths is None:
            return self.starts
        stops = self.starts + self.lengths
        if stops.size and (self.starts[1:] == stops[:-1]).all():
            return slice(int(self.starts[0]), int(stops[-1]))
        return (stops - self.lengths.cumsum()).repeat(self.lengths) + np.arange(self.lengths.sum())

    def of_items(self, column: np.ndarray) -> np.ndarray:
        """An entry for each item, from one for each cell."""
        return column if self.lengths is None else column.repeat(self.lengths)


@dataclass(frozen=True)
class Events:
    scan: Scan
    doubted: Flags  # which records are left to the reference reader; each step may add to them
    columns: dict[Column, int]
    cells: np.ndarray  # the rows of all the plans
    members: list[tuple[str, ...]]  # for each row
    record: Ints
    row: Ints
    entry: Ints | None  # each event's place in its record, if any has several

    @classmethod
    def of(cls, scan: Scan, plans: list[Plan | None], columns: dict[Column, int]) -> "Events":
        # The last entries are for the shape -1.
        doubted = np.array([*(plan is None for plan in plans), True])[scan.shape]
        counts = np.array([*(0 if plan is None else len(plan.cells) for plan in plans), 0])
        known = list(filter(None, plans))
        cells = np.concatenate([np.empty((0, len(columns)), CELL), *(plan.cells for plan in known)], dtype=CELL)
        members = [names for plan in known for names in plan.members]
        first_row, count = (counts.cumsum() - counts)[scan.shape], counts[scan.shape]
        if counts.max() <= 1:
            record = np.arange(count.size) if count.all() else count.nonzero()[0]
            return cls(scan, doubted, columns, cells, members, record, first_row[record], None)
        record = np.arange(count.size).repeat(count)
        entry = np.arange(record.size) - (count.cumsum() - count)[record]
        return cls(scan, doubted, columns, cells, members, record, first_row[record] + entry, entry)

    def __len__(self) -> int:
        return self.record.size

    def __getitem__(self, which: np.ndarray) -> "Events":
        entry = None if self.entry is None else self.entry[which]
        return replace(self, record=self.record[which], row=self.row[which], entry=entry)

    @cached_property
    def first_slot(self) -> Ints:
        """Of each event's record."""
        return self.scan.first_slot.take(self.record)

    def doubt(self, which: np.ndarray) -> None:
        self.doubted[self.record[which]] = True

    def have(self, column: Column) -> Flags:
        return (self.cells["slot"][:, self.columns[column]] != NO_SLOT)[self.row]

    def any_has(self, column: Column) -> bool:
        """Whether any plan has more than a null there."""
        return column in self.columns and bool(np.count_nonzero(self.cells["slot"][:, self.columns[column]] >= 0))

    def at(self, column: Column) -> Cells:
        return self.at_places(self.columns[column])

    def at_places(self, place: int | Ints) -> Cells:
        """`place` is a column's, or one for each event."""
        is_one = isinstance(place, int)
        planned = self.cells[:, place] if is_one else self.cells.ravel()
        index = self.row if is_one else self.row * self.cells.shape[1] + place
        used = set(planned["slot"].tolist())
        own = min(used) if len(used) == 1 else planned["slot"].take(index)
        slots = self.first_slot + own
        if min(used, default=0) < 0:
            slots = np.where(own < 0, NULL_SLOT, slots)
        cells = Cells(self.scan.first_item.take(slots))
        if np.count_nonzero(planned["is_array"]):
            lengths = self.scan.first_item.take(slots + 1) - cells.starts
            cells = cells._replace(lengths=lengths, is_array=planned["is_array"].take(index))
        is_scaled = np.count_nonzero(planned["scale"] != AS_WRITTEN)
        return cells._replace(scales=planned["scale"][index]) if is_scaled else cells

    def distinct(self, column: Column) -> tuple[list[Written], Ints]:
        """The distinct items of a column that has no arrays, and each event's index in them."""
        cells = self.at(column)
        kinds, contents = self.scan.items_at(cells.starts)
        if cells.scales is not None:
            self.doubt((cells.scales != AS_WRITTEN) & (kinds >= Kind.TEXT))
        return self.scan.distinct(kinds, contents)
