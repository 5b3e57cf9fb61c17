"""The recursion: full blocks of events go into the density table.

Events are taken in blocks of a fixed number. An epoch is a run of blocks that share the same cells and propensities;
it ends at an event count, or at the first block that overflows a cell. The next epoch's cells are drawn with that
block's raw values in hand, so a stream that moves is never squeezed into cells that were made for its past.
A value that falls in an empty cell is kept exactly, as a new point. Nothing depends on how many blocks come at once.
"""

import math
import time
from dataclasses import dataclass, field, replace

import numpy as np

from stream_kde.arrays import SMALLEST, Floats, gaps, nearest_gap
from stream_kde.estimator import mesh, native, steps
from stream_kde.estimator.drift import Window
from stream_kde.estimator.events import Events, Observed
from stream_kde.estimator.loops import Located, add_at, add_weighted
from stream_kde.estimator.options import Options
from stream_kde.estimator.propensity import NAMED, NO_COVARIATE, Categories, Counts, Propensity
from stream_kde.estimator.table import UNLIMITED, Table, first_overflow

# Further rows of the values' table: the weight without the propensity, and for the paper's recursive rules the
# weight by age. The last age holds the events numbered from the horizon's power of two on, the one before it
# the octave before, and the first all that are older.
UNCORRECTED, FIRST_AGE = 3, 4
AGES = 8
NEW_POINTS = 48  # in an epoch
STRIDE = 131072  # the most events handled at once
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
    spare_points: int = 0
    grain: float = 0.0  # the step that the values seem to be rounded to
    # None while no event has had a covariate or a propensity: a constant rate cancels, so the weights leave it out.
    propensity: Propensity | None = None
    latest: Window | Events = field(default_factory=Window)  # the last block; summarised when first needed
    seconds: float = 0.0  # CPU time spent starting epochs; not part of the state

    @classmethod
    def start(cls, options: Options) -> "Recursion":
        return cls(options, Table.empty(FIRST_AGE + AGES * has_ages(options)))

    def copy(self) -> "Recursion":
        propensity = self.propensity and self.propensity.copy()
        return replace(self, table=self.table.copy(), propensity=propensity, latest=self.recent())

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

    def recent(self) -> Window:
        if isinstance(self.latest, Events):
            self.latest = self.window(self.latest)
        return self.latest

    def window(self, events: Events) -> Window:
        """Events that were just added, corrected by their own counts, so that they can be compared with the table."""
        seen = Observed.of(events)
        if self.propensity is None or not len(seen):
            return Window.of(seen.values, None, len(events))
        counts = self.propensity.count_blocks(events, len(events))
        return Window.of(seen.values, self.propensity.weights(events, counts, seen, own_counts=True), len(events))

    def add_blocks(self, events: Events) -> None:
        block, done, stride = block_size(self.options), 0, STRIDE
        while done < len(events):
            ahead = events[done : done + min(stride, self.horizon - self.count)]
            taken = self._continue_epoch(ahead) if len(ahead) else 0
            done += taken
            # Work past a block that does not fit is wasted, so a stream that keeps moving is taken in short strides.
            if len(ahead):
                stride = min(2 * stride if taken == len(ahead) else taken + block, STRIDE)
            if taken < len(ahead) or not taken:
                self._start_epoch(events[done : done + block])
                done += block
        self.latest = events[-min(RECENT, self.count // 2) :].copy()

    def finished(self, events: Events) -> "Recursion":
        """A copy that also holds `events`, which are fewer than a block. It is for reading or merging."""
        done = self.copy()
        if len(events) and not (self.recursive and self.horizon > self.count and done._continue_epoch(events)):
            done._start_epoch(events, last=True)
        return done

    def _continue_epoch(self, events: Events) -> int:
        """Add the blocks up to the first that does not fit. Returns the number of events added."""
        taken = self._add_plain(events)
        return taken if taken == len(events) else taken + self._add_fitting(events[taken:])

    def _add_plain(self, events: Events) -> int:
        """A compiled short cut through `_add_fitting`, for when every weight is 1. It may stop at an earlier block."""
        options, table = self.options, self.table
        plain = self.propensity is None and options.gamma0 == 1 and options.half_life is None and not has_ages(options)
        if native.compiled is None or not plain or events.first_explained() is not None:
            return 0
        taken, observed, low, high, strays = native.compiled.add_plain(
            table.edges, events.value, table.sums, table.room, block_size(options), min(self.spare_points, NEW_POINTS)
        )
        if strays.size:
            new = np.array(sorted(set(strays.tolist())))
            table = self.table = mesh.add_points(table, new)[0]
            self.spare_points -= new.size
            cells, offsets = table.locate(strays)
            add_weighted(table.sums[:3], cells, offsets, np.ones(strays.size))
            add_at(table.sums[UNCORRECTED], cells, None)
        self._count(taken, observed, low, high)
        return int(taken)

    def _add_fitting(self, events: Events) -> int:
        block, table, model, seen = block_size(self.options), self.table, self.propensity, Observed.of(events)
        cells, offsets = table.locate(seen.values)
        # Where every step weighs 1, one pass both finds the hits and makes the new uncorrected row.
        counted = table.with_added(UNCORRECTED, cells, None)
        hits = np.rint(counted - table.sums[UNCORRECTED]).astype(np.intp)
        empty = (table.mass == 0) & (table.room == 0)
        stray = empty.take(cells, mode="clip").nonzero()[0] if hits[empty].any() else cells[:0]
        new, first = np.unique(seen.values[stray], return_index=True) if stray.size else (np.empty(0), stray)
        counts = None if model is None else model.count_blocks(events, block)

        stops = [events.first_explained() if model is None or counts is None else model.fitting_blocks(counts) * block]
        if (overflow := first_overflow(np.where(empty, UNLIMITED, table.room), cells, hits)) is not None:
            stops.append(seen.position(overflow))
        if new.size > self.spare_points:
            stops.append(seen.position(stray[np.sort(first)[self.spare_points]]))
        stop = min((stop for stop in stops if stop is not None), default=len(events))
        if stop < len(events):
            return self._add_fitting(events[: stop - stop % block]) if stop >= block else 0

        table.room -= np.where(empty | (table.room == UNLIMITED), 0, hits).astype(np.int32)
        if new.size:
            self.table, moved = mesh.add_points(table, new)
            self.spare_points -= new.size
            cells = moved.take(cells, mode="clip")
            cells[stray], offsets[stray] = self.table.locate(seen.values[stray])
            counted, before = np.zeros(self.table.size), counted
            counted[moved] = before * ~empty
            add_at(counted, cells[stray], None)
        if model is not None and counts is not None:
            model.add(events, counts, seen, self._forgetting(len(events)))
        self._add(events, counts, seen, Located(cells, offsets), counted)
        return len(events)

    def _start_epoch(self, events: Events, last: bool = False) -> None:
        """Draw new cells and learn new propensities, with one block's events, and add those."""
        started, first = time.thread_time(), self.count == 0
        if events.first_explained() is not None:
            self._use_propensity()
        before = self.count + len(events)
        self._move_horizon(before if last else before + self._epoch_length(before))
        remembered = steps.remembered(self.options, before)
        growth = (self.horizon - before) / remembered
        seen, counts = Observed.of(events), None
        if self.propensity is not None:
            self.propensity.refresh(events, seen, self._forgetting(len(events)), self.recursive)
            self.propensity.make_room(remembered, growth)
            counts = self.propensity.count_blocks(events, len(events))
        old, ordered = self.table, np.sort(seen.values)
        self.table = mesh.cut_at(old, ordered)
        self._add(events, counts, seen, self.table.locate(seen.values))
        self._note_grain(ordered)
        if self.options.half_life is not None:
            self.table.sums[:, self.table.mass < 1e-15 * self.table.mass.sum()] = 0
        if not (first and last):  # a stream that is shorter than a block is read from its exact values
            table = self.table = mesh.regroup(self.table, old, grain=self.grain)
            plain = table.sums[UNCORRECTED]
            room = mesh.room_for(plain * (remembered * self.rate() / (plain.sum() or 1.0)), growth)
            table.room = np.where(table.mass > 0, np.where(table.is_point(), UNLIMITED, room), 0).astype(np.int32)
            self.spare_points = NEW_POINTS
        self.seconds += time.thread_time() - started

    def _epoch_length(self, before: int) -> int:
        """Epochs grow with the stream. Propensities go stale sooner than cells do."""
        length = min(before, self.options.half_life or math.inf, 2**29) * (3 if self.propensity is None else 1)
        block = block_size(self.options)
        return int(length // block) * block

    def _note_grain(self, ordered: Floats) -> None:
        apart = gaps(ordered) > 0
        if np.count_nonzero(~apart) > ordered.size / 50 and apart.any():
            ends = np.append(apart, True).nonzero()[0]
            repeated = np.diff(ends, prepend=-1) > 1
            step = max(float(np.median(nearest_gap(ordered[ends])[repeated])), SMALLEST)
            self.grain = step if repeated.sum() >= 8 else 0.0
        elif ordered.size >= 100:
            self.grain = 0.0

    def _forgetting(self, size: int) -> Floats | None:
        return steps.forgetting(self.options, self.count + 1, size, self.horizon)

    def _add(
        self, events: Events, counts: Counts | None, seen: Observed, located: Located, counted: Floats | None = None
    ) -> None:
        table, cells = self.table, located.cells
        weights = step = seen.among(steps.step_weights(self.options, self.count + 1, len(events), self.horizon))
        if counted is None or step is not None:
            counted = table.with_added(UNCORRECTED, cells, step)
        same = counts is None and (table.mass == table.sums[UNCORRECTED]).all()
        if self.propensity is not None and counts is not None:
            weights = self.propensity.weights(events, counts, seen)
            if step is not None:
                weights *= step
        table.add(located, weights, counted if same else None)
        table.sums[UNCORRECTED] = counted
        if has_ages(self.options):
            octave = np.frexp(seen.among(np.arange(len(events)) + (self.count + 1.0)))[1]
            age = np.maximum(octave - self.horizon.bit_length() + AGES - 1, 0)
            add_at(table.sums.reshape(-1), (FIRST_AGE + age) * table.size + cells, weights)
        self._count(len(events), len(seen), seen.low, seen.high)

    def _count(self, events: int, observed: int, low: float, high: float) -> None:
        self.low, self.high = min(self.low, low), max(self.high, high)
        self.count += events
        self.observed += observed

    def _move_horizon(self, horizon: int) -> None:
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
                ages = self.table.sums[FIRST_AGE:]
                older, ages[:] = ages.copy(), 0
                octaves = horizon.bit_length() - self.horizon.bit_length()
                np.add.at(ages, (np.arange(AGES) - octaves).clip(0, AGES - 1), older)
        self.horizon = horizon

    def _use_propensity(self) -> None:
        """Start to learn propensities. The events so far become the stratum with no covariate."""
        if self.propensity is not None:
            return
        self.propensity = Propensity()
        if self.count:
            latest = steps.forgetting(self.options, self.count, 1, self.horizon)
            events = steps.remembered(self.options, self.count) * (1.0 if latest is None else float(latest[0]))
            self.propensity.tally[:, NO_COVARIATE] = events, events * self.rate()
            self._weigh_as(self._total_weight())

    def _weigh_as(self, total: float) -> None:
        if self.observed:
            factor = max(total, math.exp(steps.FAINTEST)) / self.table.mass.sum()
            self.table.reweigh(factor)
            self.table.sums[FIRST_AGE:] *= factor

    def absorb(self, other: "Recursion", theirs: Categories, mine: Categories) -> None:
        """Add `other`, which is used up. Each side weighs as much as its events."""
        explained = self.propensity is not None or other.propensity is not None
        total = 0.0
        for side in (self, other):
            side._move_horizon(side.count)
            if explained:
                side._use_propensity()
            side._weigh_as(side._total_weight())
            total += side._total_weight()
        if self.propensity is not None and other.propensity is not None:
            slots = np.array([*range(NAMED), *map(mine.slot, theirs.names)], np.intp)
            self.propensity.absorb(other.propensity, slots[: other.propensity.slots], self.recursive)
        self.table = mesh.combine(self.table, other.table)
        self.horizon = self.count = self.count + other.count
        self.observed += other.observed
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.grain = max(self.grain, other.grain)
        self.latest = self.recent() + other.recent()
        self.table.sums[UNCORRECTED] *= self._total_weight() / total
        self._weigh_as(self._total_weight() if explained else float(self.table.sums[UNCORRECTED].sum()))
