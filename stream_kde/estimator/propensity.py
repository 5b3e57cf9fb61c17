"""The chance that an event has a value, learned from its covariate.

Every event falls in one stratum: a cell of the numeric covariate, a category, "no covariate", or "supplied".
The chances are fixed for an epoch. A block whose events contradict them is weighed by its own counts instead,
so a change in which values go missing does not bias the estimate while the model catches up.
"""

from dataclasses import dataclass, field

import numpy as np

from stream_kde.estimator import mesh
from stream_kde.estimator.arrays import LARGEST, Flags, Floats, Ints
from stream_kde.estimator.events import Events
from stream_kde.estimator.table import UNLIMITED, Table, first_overflow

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

    def strata(self, events: Events) -> Ints:
        """Each event's stratum. A category that came after the last refresh gets -1."""
        strata = np.full(len(events), NO_COVARIATE)
        if events.covariate is not None:
            absent = np.isnan(events.covariate)
            if absent.any():
                strata[~absent] = self.table.locate(events.covariate[~absent].clip(-LARGEST, LARGEST)) + self.slots
            else:
                strata = self.table.locate(events.covariate.clip(-LARGEST, LARGEST)) + self.slots
        if events.category is not None:
            named = ~np.isnan(events.category)
            slots = events.category[named]
            strata[named] = np.where(slots < self.slots, slots, -1)
        if events.propensity is not None:
            strata[~np.isnan(events.propensity)] = SUPPLIED
        return strata

    def first_overflow(self, strata: Ints) -> int | None:
        """The position of the first event that the model was not made for."""
        if strata.min() < 0:
            new = int(strata.argmin())
            earlier = self.first_overflow(strata[:new]) if new else None
            return new if earlier is None else earlier
        room = np.concatenate((self.slot_room, self.table.room))
        return first_overflow(room, strata, np.bincount(strata, minlength=room.size))

    def count(self, events: Events, strata: Ints, seen: Ints, weights: Floats | None) -> None:
        """Add events, of which those at the positions `seen` have a value, to the open epoch."""
        slots, table = self.slots, self.table
        hits = np.bincount(strata, minlength=slots + table.size)
        self.slot_room -= hits[:slots].astype(np.int32)
        table.room -= hits[slots:].astype(np.int32)
        counts = np.concatenate((self.tally, table.sums[OPEN_EVENTS:]), axis=1)
        np.add.at(counts[0], strata, 1.0 if weights is None else weights)
        np.add.at(counts[1], strata.take(seen), 1.0 if weights is None else weights.take(seen))
        self.tally, table.sums[OPEN_EVENTS:] = counts[:, :slots].copy(), counts[:, slots:]
        if events.covariate is not None:
            numeric: Flags | slice = strata >= slots if hits[:slots].any() else slice(None)
            covariate = events.covariate[numeric].clip(-LARGEST, LARGEST)
            table.add(strata[numeric] - slots, covariate, None if weights is None else weights[numeric])

    def weights(self, events: Events, strata: Ints, seen: Ints, block: int, own_counts: bool = False) -> Floats:
        """1 / chance for the events at the positions `seen`. `own_counts` trusts each block's counts outright."""
        blocks, size = -(-len(events) // block), self.chance.size
        place = strata + (np.arange(blocks) * size).repeat(block)[: len(events)]
        seen_place = place.take(seen)
        inverse = 1 / self.chance
        groups = int(self.group.max()) + 1
        group = (np.arange(blocks)[:, None] * groups + self.group).ravel()

        def by_group(amount: Floats) -> Floats:
            return np.bincount(group, amount.ravel(), blocks * groups).reshape(blocks, groups)

        arrived = np.bincount(place, minlength=blocks * size).reshape(blocks, size) * 1.0
        stood_for = np.bincount(seen_place, minlength=blocks * size).reshape(blocks, size) * inverse
        arrived[:, SUPPLIED] = stood_for[:, SUPPLIED] = 0
        wanted, got, variance = by_group(arrived), by_group(stood_for), by_group(arrived * (inverse - 1))
        # A chi-squared test of each block: no correction up to five deviations, then a growing one.
        misfit = ((got - wanted) ** 2 / (variance + 1)).cumsum(axis=1)[:, -1:]
        freedom = (variance / (variance + 1)).cumsum(axis=1)[:, -1:]
        trust = 1.0 if own_counts else np.clip(misfit / (freedom + 5 * np.sqrt(2 * freedom) + 5) - 1, 0, 1)
        factor = 1 + trust * (np.divide(wanted, got, out=np.ones(got.shape), where=got > 0) - 1)
        weights = np.minimum(factor[:, self.group] * inverse, 1 / FLOOR).take(seen_place)
        if events.propensity is not None:
            supplied = events.propensity.take(seen)
            weights = np.where(np.isnan(supplied), weights, 1 / np.maximum(supplied, SUPPLIED_FLOOR))
        return weights

    def refresh(self, events: Events, seen: Ints, weights: Floats | None, recursive: bool, ahead: float) -> None:
        """Count `events`, redraw the strata and learn the chances for an epoch of `ahead` events."""
        if events.category is not None:
            self.widen(int(np.nanmax(events.category, initial=0)) + 1)
        old = self.table
        numbers = np.empty(0) if events.covariate is None else events.covariate[~np.isnan(events.covariate)]
        self.table = mesh.cut_at(old, numbers.clip(-LARGEST, LARGEST))
        self.count(events, self.strata(events), seen, weights)
        self.table = mesh.regroup(self.table, old, DETAIL)
        self.learn(recursive)
        scale = ahead / (self.tally[0].sum() + self.table.mass.sum())
        mesh.make_room(self.table, self.table.mass * scale)
        self.slot_room = mesh.room_for(self.tally[0] * scale).astype(np.int32)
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

    def absorb(self, other: "Propensity", slots: Ints, recursive: bool) -> None:
        """Add the counts of `other`, whose slots are `slots` here."""
        self.widen(int(slots.max()) + 1)
        for mine, theirs in zip(self.tally, other.tally, strict=True):
            np.add.at(mine, slots, theirs)
        self.table = mesh.combine(self.table, other.table, DETAIL)
        self.learn(recursive)
