"""The chance that an event has a value, learned from its covariate.

Every event falls in one stratum: a cell of the numeric covariate, a category, "no covariate", or "supplied".
The chances are fixed for an epoch. A block whose events contradict them is weighed by its own counts instead,
so a change in which values go missing does not bias the estimate while the model catches up.
"""

from dataclasses import dataclass, field

import numpy as np

from stream_kde.arrays import Floats, Ints, clamp, ratio
from stream_kde.estimator import mesh
from stream_kde.estimator.events import Events, Observed
from stream_kde.estimator.loops import add_at, count_places
from stream_kde.estimator.table import MASS, MOMENT, SQUARE, UNLIMITED, Table

FLOOR = 0.01  # of a learned chance
SUPPLIED_FLOOR = 1e-12
MOST_CATEGORIES = 1024
LONGEST_NAME = 256
DETAIL = 0.11  # of the covariate's table, beside the values'
GROUPS = 16  # stretches of the numeric covariate that a block is checked in

# Slots: the strata that are not numeric. Named categories follow these.
NO_COVARIATE, SUPPLIED, POOLED, NAMED = range(4)
# Further rows of the covariate's table: events and observed events, of the closed epochs and of the open one.
EVENTS, SEEN, OPEN_EVENTS, OPEN_SEEN = range(3, 7)
ROWS = 7


class Categories:
    """Category names and their slots, in order of arrival. Past the limit they share one slot."""

    __slots__ = ("_slots",)

    def __init__(self, names: list[str] | None = None) -> None:
        self._slots = {name: NAMED + position for position, name in enumerate(names or ())}

    @property
    def names(self) -> list[str]:
        return list(self._slots)

    def slot(self, name: str | None) -> float:
        if name is None:
            return np.nan
        name = name[:LONGEST_NAME]
        if name not in self._slots and len(self._slots) < MOST_CATEGORIES:
            self._slots[name] = NAMED + len(self._slots)
        return self._slots.get(name, POOLED)

    def slots(self, names: list[str | None]) -> Floats:
        known = {name: self.slot(name) for name in dict.fromkeys(names)}
        return np.fromiter(map(known.__getitem__, names), np.float64, len(names))


@dataclass(frozen=True, slots=True)
class Counts:
    """Events by block and stratum. The first column is for the categories that the model does not know yet."""

    strata: Ints  # of each event
    offsets: Floats | None  # of each numeric covariate, in its cell
    arrived: Floats
    with_value: Floats
    seen_place: Ints  # each observed event's position in the flattened counts


@dataclass(slots=True)
class Propensity:
    table: Table = field(default_factory=lambda: Table.empty(ROWS))
    tally: Floats = field(default_factory=lambda: np.zeros((2, NAMED)))  # events and observed events, by slot
    slot_room: np.ndarray = field(default_factory=lambda: np.zeros(NAMED, np.int32))
    # By stratum, slots first and then cells:
    chance: Floats = field(default_factory=lambda: np.ones(NAMED + 1))
    group: np.ndarray = field(default_factory=lambda: np.zeros(NAMED + 1, np.int32))

    def copy(self) -> "Propensity":
        return Propensity(self.table.copy(), self.tally.copy(), self.slot_room.copy(), self.chance, self.group)

    @property
    def slots(self) -> int:
        return self.tally.shape[1]

    def _strata(self, events: Events) -> tuple[Ints, Floats | None]:
        """Each event's stratum, and its covariate's offset in its cell. A category that is not known yet gets -1."""
        offsets = None
        if events.covariate is None:
            strata = np.full(len(events), NO_COVARIATE)
        else:
            absent = np.isnan(events.covariate)
            some_absent = absent.any()
            strata, offsets = self.table.locate(
                np.where(absent, 0.0, events.covariate) if some_absent else events.covariate
            )
            strata += self.slots
            if some_absent:
                strata[absent] = NO_COVARIATE
        if events.category is not None:
            named = ~np.isnan(events.category)
            slots = events.category[named]
            strata[named] = np.where(slots < self.slots, slots, -1)
        if events.propensity is not None:
            strata[~np.isnan(events.propensity)] = SUPPLIED
        return strata, offsets

    def count_blocks(self, events: Events, block: int) -> Counts:
        strata, offsets = self._strata(events)
        return Counts(strata, offsets, *count_places(strata, events.value, block, self.slots + self.table.size + 1))

    def fitting_blocks(self, counts: "Counts") -> int:
        """How many of the blocks come before the first that the model was not made for."""
        room = np.concatenate(([0], self.slot_room, self.table.room))
        return int((counts.arrived.cumsum(axis=0) <= room).all(axis=1).sum())

    def add(self, events: Events, counts: "Counts", seen: Observed, weights: Floats | None) -> None:
        """Add events to the open epoch."""
        slots, table, strata = self.slots, self.table, counts.strata
        hits = counts.arrived[:, 1:].sum(axis=0).astype(np.int32)
        self.slot_room -= hits[:slots]
        self.slot_room[SUPPLIED] = UNLIMITED
        table.room -= hits[slots:]
        rows = [MOMENT, MASS, SQUARE, OPEN_EVENTS, OPEN_SEEN]
        sums = np.zeros((len(rows), slots + table.size))
        sums[:, slots:], sums[-2:, :slots] = table.sums[rows], self.tally
        if counts.offsets is not None:
            add_at(sums[0], strata, counts.offsets if weights is None else counts.offsets * weights)
        if weights is None:  # block by block, so that the rounding does not depend on how many came at once
            by_block = np.empty((len(counts.arrived) + 1, *sums[1:].shape))
            by_block[0], by_block[1:, :3], by_block[1:, 3] = (
                sums[1:],
                counts.arrived[:, None, 1:],
                counts.with_value[:, 1:],
            )
            sums[1:] = by_block.sum(axis=0)  # along the first axis NumPy adds in order
        else:
            for row, amounts in zip(sums[1:4], (weights, weights * weights, weights), strict=True):
                add_at(row, strata, amounts)
            add_at(sums[4], seen.among(strata), seen.among(weights))
        table.sums[rows], self.tally = sums[:, slots:], sums[-2:, :slots].copy()

    def weights(self, events: Events, counts: "Counts", seen: Observed, own_counts: bool = False) -> Floats:
        """1 / chance for each observed event. `own_counts` trusts each block's counts outright."""
        inverse, blocks, groups = 1 / self.chance, len(counts.arrived), int(self.group.max()) + 1
        amounts = np.array(
            [counts.arrived[:, 1:], counts.with_value[:, 1:] * inverse, counts.arrived[:, 1:] * (inverse - 1)]
        )
        amounts[:, :, SUPPLIED] = 0
        group = np.arange(0, 3 * blocks * groups, groups)[:, None] + self.group
        wanted, got, variance = np.bincount(group.ravel(), amounts.ravel(), 3 * blocks * groups).reshape(
            3, blocks, groups
        )
        # A chi-squared test of each block: no correction up to five deviations, then a growing one.
        misfit, freedom = (np.array([(got - wanted) ** 2, variance]) / (variance + 1)).cumsum(axis=2)[:, :, -1:]
        trust = 1.0 if own_counts else clamp(misfit / (freedom + 5 * np.sqrt(2 * freedom) + 5) - 1, 0, 1)
        factor = 1 + trust * (ratio(wanted, got, 1.0) - 1)
        by_place = np.ones(counts.arrived.shape)
        np.minimum(factor.take(self.group, axis=1) * inverse, 1 / FLOOR, out=by_place[:, 1:])
        weights = by_place.take(counts.seen_place, mode="clip")
        if events.propensity is not None:
            supplied = seen.among(events.propensity)
            weights = np.where(np.isnan(supplied), weights, 1 / np.maximum(supplied, SUPPLIED_FLOOR))
        return weights

    def refresh(self, events: Events, seen: Observed, weights: Floats | None, recursive: bool) -> None:
        """Add one block of events, redraw the strata and learn the chances."""
        if events.category is not None:
            self.widen(int(np.nanmax(events.category, initial=0)) + 1)
        old = self.table
        numbers = np.empty(0) if events.covariate is None else events.covariate[~np.isnan(events.covariate)]
        if numbers.size:
            self.table = mesh.cut_at(old, np.sort(numbers))
        self.add(events, self.count_blocks(events, len(events)), seen, weights)
        if numbers.size:
            self.table = mesh.regroup(self.table, old, DETAIL)
        self.learn(recursive)

    def make_room(self, remembered: float, growth: float) -> None:
        scale = remembered / (self.tally[0].sum() + self.table.mass.sum())
        # A few far covariates may share an outer cell: they would get the same chance in any case.
        self.table.room = mesh.room_for(np.maximum(self.table.mass * scale, remembered / 500), growth)
        self.slot_room = mesh.room_for(self.tally[0] * scale, growth)
        self.slot_room[SUPPLIED] = UNLIMITED

    def widen(self, slots: int) -> None:
        extra = max(slots - self.slots, 0)
        self.tally, self.slot_room = np.pad(self.tally, ((0, 0), (0, extra))), np.pad(self.slot_room, (0, extra))

    def learn(self, recursive: bool) -> None:
        """Close the open epoch and set the chances: a category's frequency, or Nadaraya-Watson on a number.

        The recursive regression smooths each epoch once, with the bandwidth of its time.
        The nonrecursive one smooths all the counts with today's.
        """
        sums, mass = self.table.sums, self.table.mass
        rank = (mass.cumsum() - mass / 2) / (mass.sum() or 1.0)
        closed, fresh = sums[EVENTS:OPEN_EVENTS], sums[OPEN_EVENTS:]
        observed = max(closed[1].sum() + fresh[1].sum(), 1.0)
        kernel = np.exp(-0.5 * ((rank[:, None] - rank) / (0.4 * observed ** (-1 / 3))) ** 2) * mass[:, None]
        kernel /= np.maximum(kernel.sum(axis=0), 1e-300)
        closed += (kernel * fresh[:, None, :]).sum(axis=2) if recursive else fresh
        fresh[:] = 0
        events, seen = closed if recursive else (kernel * closed[:, None, :]).sum(axis=2)
        held = events > 0
        numeric = np.interp(rank, rank[held], seen[held] / events[held]) if held.any() else np.ones(rank.size)

        arrived, with_value = self.tally
        overall = max(with_value.sum() + seen.sum(), 1.0) / max(arrived.sum() + events.sum(), 1.0)
        # A category that has had no value yet is taken to have one with its next event.
        slots = np.divide(with_value, arrived, out=1 / (arrived + 1), where=with_value > 0)
        self.chance = np.concatenate((np.where(arrived > 0, slots, overall), numeric)).clip(FLOOR, 1)

        common = arrived >= (arrived.sum() + mass.sum()) / (4 * GROUPS)
        stretch = np.minimum(rank * GROUPS, GROUPS - 1)
        self.group = np.concatenate((GROUPS + common.cumsum() * common, stretch)).astype(np.int32)

    def fade(self, factor: float) -> None:
        self.table.fade(factor)
        self.tally *= factor
        # What a half-life has all but erased goes, before it can underflow.
        self.table.sums[:, self.table.mass < 1e-100] = 0
        self.tally[:, self.tally[0] < 1e-100] = 0

    def absorb(self, other: "Propensity", slots: Ints, recursive: bool) -> None:
        """Add the counts of `other`, whose slots are `slots` here."""
        self.widen(int(slots.max()) + 1)
        for mine, theirs in zip(self.tally, other.tally, strict=True):
            np.add.at(mine, slots, theirs)
        self.table = mesh.combine(self.table, other.table, DETAIL)
        self.learn(recursive)
