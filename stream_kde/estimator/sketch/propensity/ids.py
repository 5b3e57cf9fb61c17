"""Whole numbers that are names, such as the ids of hosts. Their neighbours say nothing of them.

They are told from measurements by von Neumann's ratio: the propensities of neighbouring ids differ about as much as
those of any two, whereas a measurement's differ far less.
"""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Flags, Floats, Ints, gaps
from stream_kde.estimator.sketch.categories import MOST_CATEGORIES
from stream_kde.estimator.sketch.histogram.twins import twinned

MOST_DISTINCT = 0.9  # of a block's numbers, if they are to be ids
LEAST_LISTED = 0.25  # of a block's numbers, for a tally to be worth keeping
FEWEST_IDS = 9  # fewer lie so far apart in rank that the regression does not mix them
LEAST_RATIO = 0.1
DEVIATIONS = 4


def admitted(ids: Floats, numbers: Floats) -> Floats:
    """The sorted `ids`, and as many of a block's numbers as there is room for, if those are whole and repeat."""
    if not have_new(ids, numbers[None])[0]:
        return ids
    new, counts = np.unique(numbers[_are_unlisted(ids, numbers)] + 0.0, return_counts=True)
    return joined(ids, new[np.argsort(-counts, kind="stable")])


def have_new(ids: Floats, blocks: Floats) -> Flags:
    """Which blocks of numbers have some that would be admitted."""
    if ids.size == MOST_CATEGORIES:
        return np.zeros(len(blocks), bool)
    found = np.asarray(~(np.floor(blocks) < blocks).any(axis=1))
    if np.count_nonzero(found):
        found &= _are_unlisted(ids, blocks.ravel()).reshape(blocks.shape).any(axis=1)
        ordered = np.sort(blocks[found])
        distinct = 1 + (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1)
        found[found] = distinct <= MOST_DISTINCT * (ordered == ordered).sum(axis=1)
    return found


def _are_unlisted(ids: Floats, numbers: Floats) -> Flags:
    return (positions(ids, numbers) == 0) & ~np.isnan(numbers)


def joined(ids: Floats, others: Floats) -> Floats:
    """The sorted `ids`, and the first of the others that there is room for."""
    return np.union1d(ids, others[positions(ids, others) == 0][: MOST_CATEGORIES - ids.size])


@twinned
def positions(ids: Floats, numbers: Floats) -> Ints:
    """Each number's place among the sorted ids, counted from 1. It is 0 for any other number, and for NaN."""
    places = ids.searchsorted(numbers)
    return (places + 1) * (np.append(ids, np.nan)[places] == numbers)


@dataclass(frozen=True, slots=True)
class IdTally:
    """The events with each of a covariate's whole numbers. It counts in whole numbers, which add up in any order."""

    ids: Floats
    counts: Floats  # by missing or observed, and then by id

    @classmethod
    def empty(cls) -> "IdTally":
        return cls(np.empty(0), np.empty((2, 0)))

    def renewed(self, numbers: Floats) -> "IdTally":
        """With a block's new ids, or empty if the block shows that the numbers are not ids."""
        ids = admitted(self.ids, numbers)
        if np.count_nonzero(positions(ids, numbers)) < LEAST_LISTED * np.count_nonzero(~np.isnan(numbers)):
            return self.empty()
        counts = np.zeros((2, ids.size))
        counts[:, ids.searchsorted(self.ids)] = self.counts
        return IdTally(ids, counts)

    def added(self, numbers: Floats, values: Floats) -> "IdTally":
        if not self.ids.size:
            return self
        places = self.ids.size + 1
        counts = np.bincount(positions(self.ids, numbers) + places * ~np.isnan(values), minlength=2 * places)
        return IdTally(self.ids, self.counts + counts.reshape(2, places)[:, 1:])

    def are_categories(self) -> bool:
        """Whether neighbours differ beyond chance, and by a fair part of what all the ids do."""
        missing, observed = self.counts[:, self.counts.any(axis=0)]
        if missing.size < FEWEST_IDS or not (missing.any() and observed.any()):
            return False
        events = missing + observed
        rates, overall = observed / events, observed.sum() / events.sum()
        noise = overall * (1 - overall)
        # Two chi-squared statistics, each less its degrees of freedom.
        in_pair = events[1:] * events[:-1] / (events[1:] + events[:-1])
        between_neighbours = (in_pair * gaps(rates) ** 2).sum() / noise - in_pair.size
        between_all = (events * (rates - overall) ** 2).sum() / noise - in_pair.size
        # Pairs that overlap make each term's variance 3 rather than 2, and small counts add their kurtosis.
        by_chance = DEVIATIONS * math.sqrt((3 + 1 / (in_pair * noise)).sum())
        return bool(between_neighbours > max(by_chance, LEAST_RATIO * between_all))
