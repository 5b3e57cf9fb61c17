"""The names of a stream's covariates. Within a sketch a covariate is known by its slot, and a category by its stratum.

Slots go in order of arrival, so the first covariate has the columns of the unnamed one, whatever it is called.
"""

from typing import NamedTuple

import numpy as np

from stream_kde.arrays import LARGEST, Floats, Ints, clamp, extremes
from stream_kde.columns import Columns, category_column, covariate_column, covariate_names
from stream_kde.estimator.sketch.categories import Categories, shortened
from stream_kde.fields import MOST_COVARIATES

NUMBER_COLUMNS = [covariate_column(str(slot) if slot else None) for slot in range(MOST_COVARIATES)]
CATEGORY_COLUMNS = [category_column(name) for name in NUMBER_COLUMNS]


class Covariate(NamedTuple):
    name: str | None
    categories: Categories


class Renumbered(NamedTuple):
    """Where one of another sketch's covariates is in this one."""

    slot: int
    strata: Ints  # the number here of each of its strata


class Covariates:
    __slots__ = ("overflowed", "slots")

    def __init__(self, slots: list[Covariate] | None = None, overflowed: bool = False) -> None:
        self.slots = slots or []
        self.overflowed = overflowed  # whether a covariate was left out for want of a slot

    def copy(self) -> "Covariates":
        return Covariates([Covariate(name, categories.copy()) for name, categories in self.slots], self.overflowed)

    def in_slots(self, events: Columns) -> dict[str, Floats]:
        """The events' covariates, as the sketch's columns."""
        arrays = {}
        for name in _in_order_of_arrival(events):
            if (slot := self._slot(name if name is None else shortened(name))) is None:
                continue
            column = covariate_column(name)
            if (numbers := events.get(column)) is not None:
                too_large = max(map(abs, extremes(numbers))) > LARGEST
                arrays[NUMBER_COLUMNS[slot]] = clamp(numbers, -LARGEST, LARGEST) if too_large else numbers
            if category_column(column) in events.arrays:
                stratum = self.slots[slot].categories.stratum
                arrays[CATEGORY_COLUMNS[slot]] = events.translated(category_column(column), stratum)
        return arrays

    def unnamed_column(self) -> str | None:
        """Where a number goes that comes as the covariate with no name."""
        slot = self._slot(None)
        return None if slot is None else NUMBER_COLUMNS[slot]

    def adopt(self, other: "Covariates") -> list[Renumbered | None]:
        """Take in another's covariates and categories. None stands for one that has no room."""
        self.overflowed |= other.overflowed
        slots = [self._slot(name) for name, _ in other.slots]
        return [
            None if slot is None else Renumbered(slot, self.slots[slot].categories.adopt(theirs.categories))
            for slot, theirs in zip(slots, other.slots, strict=True)
        ]

    def _slot(self, name: str | None) -> int | None:
        for slot, covariate in enumerate(self.slots):
            if covariate.name == name:
                return slot
        if len(self.slots) == MOST_COVARIATES:
            self.overflowed = True
            return None
        self.slots.append(Covariate(name, Categories(shorten=name is not None)))
        return len(self.slots) - 1


def is_covariate_column(name: str) -> bool:
    return name.startswith(NUMBER_COLUMNS[0])


def _in_order_of_arrival(events: Columns) -> list[str | None]:
    """Those that come with the same event go by name, so the order of the columns does not matter."""
    arrivals = []
    for name in (None, *covariate_names(events.arrays)):
        column = covariate_column(name)
        if (first := min(map(_first_entry, (events.get(column), events.get(category_column(column)))))) < np.inf:
            arrivals.append((first, column, name))
    return [name for _, _, name in sorted(arrivals)]


def _first_entry(column: Floats | None) -> float:
    if column is None or not column.size:
        return np.inf
    first = 0 if column[0] == column[0] else int(np.isnan(column).argmin())
    return np.inf if np.isnan(column[first]) else first
