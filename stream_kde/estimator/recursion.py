"""The recursion: full blocks of events go into the density table.

Events are taken in blocks of a fixed number. An epoch is a run of blocks that share the same cells and propensities;
it ends at an event count, or at the first block that overflows a cell. The next epoch's cells are drawn with that
block's raw values in hand, so a stream that moves is never squeezed into cells that were made for its past.
Nothing here depends on how many blocks arrive at once.
"""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from stream_kde.estimator import mesh, steps
from stream_kde.estimator.arrays import LARGEST, Floats, Ints
from stream_kde.estimator.drift import Window
from stream_kde.estimator.events import Events
from stream_kde.estimator.options import Options
from stream_kde.estimator.propensity import NAMED, NO_COVARIATE, Categories, Propensity
from stream_kde.estimator.table import Table, first_overflow

# Further rows of the values' table: the weight without the propensity, and for the paper's recursive rules the
# weight by age. The last age holds the events numbered from the horizon's power of two on, the one before it
# the octave before, and the first all that are older.
UNCORRECTED, FIRST_AGE = 3, 4
AGES = 7
GROWTH = 0.5  # an epoch's length, beside the events before it
STRIDE = 32768  # events handled at once: enough to hide Python's overhead, few enough for the processor's cache
RECENT = 1024


def block_size(options: Options) -> int:
    """The nonrecursive estimator refits every weight while it has the raw events, so it keeps more of them."""
    return 1024 if options.method == "recursive" else 4096


def has_ages(options: Options) -> bool:
    return options.method == "recursive" and options.bandwidth in ("plugin", "local") and options.half_life is None


@dataclass(slots=True)
class Recursion:
    options: Options
    table: Table
    count: int = 0
    observed: int = 0
    low: float = math.inf
    high: float = -math.inf
    horizon: int = 0  # the number of the open epoch's last event
    # None while no event has had a covariate or a propensity: a constant rate cancels, so the weights leave it out.
    propensity: Propensity | None = None
    recent: Window = field(default_factory=Window)
    seconds: float = 0.0  # CPU time spent starting epochs; not part of the state

    @classmethod
    def start(cls, options: Options) -> "Recursion":
        return cls(options, Table.empty(FIRST_AGE + AGES * has_ages(options)))

    def copy(self) -> "Recursion":
        return replace(self, table=self.table.copy(), propensity=self.propensity and self.propensity.copy())

    @property
    def recursive(self) -> bool:
        return self.options.method == "recursive"

    def rate(self) -> float:
        """The share of the remembered events that had a value."""
        if self.options.half_life is None:
            return self.observed / self.count
        return min(float(self.table.sums[UNCORRECTED].sum()) / self._total_weight(), 1.0)

    def _total_weight(self) -> float:
        latest = steps.step_weights(self.options, self.count, 1, self.horizon)
        return steps.total_weight(self.options, self.count) * (1.0 if latest is None else float(latest[0]))

    def add_blocks(self, events: Events, summarise: bool = True) -> None:
        """Add whole blocks. `summarise` may be false if more follow at once, since only the last is kept as recent."""
        block, done = block_size(self.options), 0
        while done < len(events):
            ahead = events[done : done + min(STRIDE, self.horizon - self.count)]
            taken = self._continue_epoch(ahead) if len(ahead) else 0
            done += taken
            if taken < len(ahead) or not taken:
                self._start_epoch(events[done : done + block], self._next_horizon())
                done += block
        if summarise:
            self.recent = self.window(events[-min(RECENT, self.count // 2) :])

    def finished(self, events: Events) -> "Recursion":
        """A copy that also holds `events`, which are fewer than a block. It is for reading or merging."""
        done = self.copy()
        if len(events) and not (self.recursive and self.horizon > self.count and done._continue_epoch(events)):
            done._start_epoch(events, self.count + len(events), last=True)
        return done

    def window(self, events: Events) -> Window:
        """Events that were just added, corrected by their own counts, so that they can be compared with the table."""
        seen, values = _observed(events)
        if self.propensity is None or not seen.size:
            return Window.of(values, np.ones(seen.size), len(events))
        weights = self.propensity.weights(events, self.propensity.strata(events), seen, len(events), own_counts=True)
        return Window.of(values, weights, len(events))

    def _next_horizon(self) -> int:
        block = block_size(self.options)
        length = GROWTH * min(self.count, self.options.half_life or math.inf, 2**30)
        return self.count + block * (1 + int(length // block))

    def _continue_epoch(self, events: Events) -> int:
        """Add the blocks up to the first that does not fit. Returns the number of events added."""
        seen, values = _observed(events)
        cells = self.table.locate(values)
        hits = np.bincount(cells, minlength=self.table.size)
        misfit = first_overflow(self.table.room, cells, hits)
        misfits = [None if misfit is None else int(seen[misfit])]
        strata = None
        if self.propensity is None:
            misfits.append(events.first_explained())
        else:
            strata = self.propensity.strata(events)
            misfits.append(self.propensity.first_overflow(strata))
        stop = min((position for position in misfits if position is not None), default=None)
        if stop is not None:
            stop -= stop % block_size(self.options)
            if not stop:
                return 0
            kept = seen.searchsorted(stop)
            events, seen, values, cells = events[:stop], seen[:kept], values[:kept], cells[:kept]
            strata, hits = None if strata is None else strata[:stop], np.bincount(cells, minlength=hits.size)
        if self.propensity is not None and strata is not None:
            self.propensity.count(events, strata, seen, self._forgetting(len(events)))
        self.table.room -= hits.astype(np.int32)
        self._add(events, strata, seen, values, cells)
        return len(events)

    def _start_epoch(self, events: Events, horizon: int, last: bool = False) -> None:
        """Draw new cells and learn new propensities, with one block's events, and add those."""
        started, first, ahead = time.thread_time(), self.count == 0, horizon - self.count
        if events.first_explained() is not None:
            self.use_propensity()
        self.move_horizon(horizon)
        seen, values = _observed(events)
        strata = None
        if self.propensity is not None:
            self.propensity.refresh(events, seen, self._forgetting(len(events)), self.recursive, ahead)
            strata = self.propensity.strata(events)
        old = self.table
        self.table = mesh.cut_at(old, values)
        self._add(events, strata, seen, values, self.table.locate(values))
        if self.options.half_life is not None:
            self.table.sums[:, self.table.mass < 1e-15 * self.table.mass.sum()] = 0
        if not (first and last):  # a stream that is shorter than a block is read from its exact values
            self.table = mesh.regroup(self.table, old)
            plain = self.table.sums[UNCORRECTED]
            mesh.make_room(self.table, plain / (plain.sum() or 1.0) * ahead * self.rate())
        self.seconds += time.thread_time() - started

    def _forgetting(self, size: int) -> Floats | None:
        return steps.forgetting(self.options, self.count + 1, size, self.horizon)

    def _add(self, events: Events, strata: Ints | None, seen: Ints, values: Floats, cells: Ints) -> None:
        table = self.table
        step = steps.step_weights(self.options, self.count + 1, len(events), self.horizon)
        weights = step = None if step is None else step.take(seen)
        if self.propensity is not None and strata is not None:
            inverse = self.propensity.weights(events, strata, seen, block_size(self.options))
            weights = inverse if step is None else inverse * step
        table.add(cells, values, weights)
        np.add.at(table.sums[UNCORRECTED], cells, 1.0 if step is None else step)
        if has_ages(self.options):
            age = np.maximum(np.frexp(seen + (self.count + 1.0))[1] - self.horizon.bit_length() + AGES - 1, 0)
            np.add.at(table.sums, (FIRST_AGE + age, cells), 1.0 if weights is None else weights)
        if seen.size:
            self.low = min(self.low, float(np.fmin.reduce(events.value)) + 0.0)
            self.high = max(self.high, float(np.fmax.reduce(events.value)) + 0.0)
        self.count += len(events)
        self.observed += seen.size

    def move_horizon(self, horizon: int) -> None:
        """Restate every weight so that event `horizon` weighs 1."""
        if self.count:
            step = steps.step_weights(self.options, self.horizon, 1, horizon)
            # Through a long run of missing values the last estimate is kept, faint, rather than lost to underflow.
            if step is not None and self.observed:
                self.table.fade(max(float(step[0]), math.exp(steps.FAINTEST) / self.table.mass.sum()))
            forgotten = steps.forgetting(self.options, self.horizon, 1, horizon)
            if forgotten is not None and self.propensity is not None:
                self.propensity.fade(float(forgotten[0]))
            if has_ages(self.options):
                self._age(horizon.bit_length() - self.horizon.bit_length())
        self.horizon = horizon

    def _age(self, octaves: int) -> None:
        ages = self.table.sums[FIRST_AGE:]
        moved = np.zeros(ages.shape)
        np.add.at(moved, (np.arange(AGES) - octaves).clip(0, AGES - 1), ages)
        ages[:] = moved

    def use_propensity(self) -> None:
        """Start to learn propensities. The events so far become the stratum with no covariate."""
        if self.propensity is not None:
            return
        self.propensity = Propensity()
        if self.count:
            latest = self._forgetting(1)
            events = steps.remembered(self.options, self.count) * (1.0 if latest is None else float(latest[0]))
            self.propensity.tally[:, NO_COVARIATE] = events, events * self.rate()
            self._weigh_as(self._total_weight())

    def _weigh_as(self, total: float) -> None:
        if self.observed:
            factor = total / self.table.mass.sum()
            self.table.reweigh(factor)
            self.table.sums[FIRST_AGE:] *= factor

    def absorb(self, other: "Recursion", theirs: Categories, mine: Categories) -> None:
        """Add `other`, which is used up. Each side weighs as much as its events."""
        explained = self.propensity is not None or other.propensity is not None
        total = 0.0
        for side in (self, other):
            side.move_horizon(side.count)
            if explained:
                side.use_propensity()
            side._weigh_as(side._total_weight())
            total += side._total_weight()
        if self.propensity is not None and other.propensity is not None:
            slots = np.array([*range(NAMED), *map(mine.slot, theirs.names)], np.intp)
            self.propensity.absorb(other.propensity, slots[: other.propensity.slots], self.recursive)
        self.table = mesh.combine(self.table, other.table)
        self.horizon = self.count = self.count + other.count
        self.observed += other.observed
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.recent += other.recent
        self.table.sums[UNCORRECTED] *= self._total_weight() / total
        self._weigh_as(self._total_weight() if explained else float(self.table.sums[UNCORRECTED].sum()))


def _observed(events: Events) -> tuple[Ints, Floats]:
    """The positions and the values of the events that have a value."""
    present = events.value == events.value
    seen = np.arange(len(events)) if present.all() else present.nonzero()[0]
    values = events.value if seen.size == len(events) else events.value.take(seen)
    return seen, values.clip(-LARGEST, LARGEST)
