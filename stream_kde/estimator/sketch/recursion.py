"""Slaoui's recursion (arXiv:1606.06988, section 2), run on a histogram.

    f_n(x) = (1 - g_n) f_(n-1)(x) + g_n (d_n / p_n) K((x - X_n) / h_n) / h_n,        g_n = gamma0 / n

X_n is event n's value, d_n is 1 if it was observed, and p_n is its propensity. Unrolled, f_n is a sum of kernels, in
which an observed event weighs

    step weight (see `weighting`)  x  given weight (see `given_weights`)  /  propensity (see `propensity`).

Smoothing is linear, so an update only adds that weight to the cell that holds X_n. The kernel is applied on reading.

How it works. Events are taken in blocks of a fixed number. An epoch is a run of blocks that share the same cells and
propensities. It ends at a set event count, its horizon, or at the first block that does not fit: one that overflows a
cell or a stratum, or brings something that the epoch has no model for. The next epoch is fitted with that block's raw
values in hand, so a stream that moves is never squeezed into cells that were made for its past. A value that falls in
an empty cell is unbinned: it gets a point of its own. Whether a block fits depends only on the events up to it, so the
result is the same bits however many blocks come at once.
"""

import math
import time
from dataclasses import dataclass, field, fields
from operator import attrgetter

import numpy as np

from stream_kde import times
from stream_kde.arrays import LARGEST, Floats, clamp, product
from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import ages, parts, witnesses
from stream_kde.estimator.sketch.dependence import Inflation, Traces
from stream_kde.estimator.sketch.given_weights import GivenWeights
from stream_kde.estimator.sketch.histogram import rebinning
from stream_kde.estimator.sketch.histogram.binning import Binned, bin_all, bin_if_room
from stream_kde.estimator.sketch.histogram.cells import OWN_ROWS, UNLIMITED, Histogram
from stream_kde.estimator.sketch.propensity import Outlook, PropensityModel, explains_missing, start_model
from stream_kde.estimator.sketch.recent import RECENT, RecentSample
from stream_kde.estimator.sketch.rounding import brings_heavy_tie, rounding_step
from stream_kde.estimator.sketch.time_weighting import TimeWeighting
from stream_kde.estimator.sketch.weighting import FAINTEST, Weighting, Weights
from stream_kde.fields import WEIGHT

# Further rows of the values' histogram: the step weights alone, and then `parts` and the mass by age, if they are kept.
UNCORRECTED = len(OWN_ROWS)
FIRST_AGE = UNCORRECTED + 1  # when it is read, which is without the `parts`

MOST_UNBINNED = 48  # distinct values in an epoch
LONGEST_RUN = 131072  # events that are tried at once
LONGEST_EPOCH = 2**29  # before its growth, so that a capacity fits 32 bits
EPOCH_GROWTH = 3  # an epoch is this many times the events before it; fixed propensities go stale sooner, and allow 1
MOST_WEIGHT_GROWTH = 2  # times the weight that the epoch was expected to end with
_STAGE_BITS = 3  # a stage of an epoch is at most a quarter of the events before it,
_SHORTEST_STAGE = 8  # or else this many blocks
_FORGOTTEN = 1e-15  # the share of the mass under which a fading cell is emptied

# The size of each run of events, and their inverse propensities. Those are None while there is no model.
Weighed = list[tuple[int, Floats | None]]


def block_size(options: Options) -> int:
    """The nonrecursive estimator refits every weight while it has the raw events, so it keeps more of them."""
    return 1024 if options.method == "recursive" else 4096


def weighting_for(options: Options) -> Weighting | TimeWeighting:
    if isinstance(options.half_life, str):
        return TimeWeighting(times.duration(options.half_life))
    return Weighting(options.gamma0, options.half_life)


def row_names(options: Options, with_parts: bool = False) -> tuple[str, ...]:
    by_age = (f"age{age}" for age in range(ages.AGES * ages.has_ages(options)))
    return *OWN_ROWS, "uncorrected", *parts.ROWS * with_parts, *by_age


@dataclass(slots=True)
class Recursion:
    options: Options
    weighting: Weighting | TimeWeighting
    histogram: Histogram
    count: int = 0
    observed: int = 0  # with a value or a limit
    censored: int = 0  # with a limit
    low: float = math.inf
    high: float = -math.inf
    horizon: int = 0  # the number of the open epoch's last event
    spare_points: int = 0  # for unbinned values
    rounding_step: float = 0.0  # 0 unless the values seem to be rounded
    witnesses: Floats = field(default_factory=lambda: witnesses.NONE)
    traces: Traces = field(default_factory=Traces)
    # None while no event has had a covariate or a propensity: a constant rate cancels, so the weights leave it out.
    propensity: PropensityModel | None = None
    given: GivenWeights | None = None  # None while no event has had a weight
    latest: RecentSample | Columns = field(default_factory=RecentSample)  # summarised when first needed
    seconds: float = 0.0  # CPU time spent starting epochs; not part of the state
    weighed: Weighed | None = None  # a list in which to note each run that is added; not part of the state
    # Only what `finished` gives has these.
    untraced: Floats | None = None  # the last values, until the traces are needed
    is_rebinned: bool = False  # whether the last events did not fit the cells

    @classmethod
    def start(cls, options: Options) -> "Recursion":
        return cls(options, weighting_for(options), Histogram.empty(len(row_names(options))))

    def copy(self, weighed: Weighed | None = None) -> "Recursion":
        self.recent()  # once, and not in each copy
        copied = Recursion(*_all_fields(self))
        copied.histogram, copied.weighed = self.histogram.copy(), weighed
        copied.propensity = self.propensity and self.propensity.copy()
        return copied

    @property
    def corrected(self) -> bool:
        """Whether the mass can differ in shape from the uncorrected one."""
        return self.propensity is not None or self.given is not None or self.censored > 0

    @property
    def has_parts(self) -> bool:
        return len(self.histogram.sums) > FIRST_AGE + ages.AGES * ages.has_ages(self.options)

    def weighted(self) -> Floats:
        """Each cell's step and given weights, with no propensity."""
        return self.histogram.sums[parts.WEIGHTED if self.has_parts else UNCORRECTED]

    @property
    def design_effect(self) -> float:
        """Of the given weights."""
        return 1.0 if self.given is None else self.given.design_effect

    def inflation(self) -> Inflation:
        return self.all_traces().inflation(self.count, self.weighting.in_events)

    def all_traces(self) -> Traces:
        if self.untraced is not None:
            self._trace(self.untraced)
            self.untraced = None
        return self.traces

    def rate(self) -> float:
        """The share of the remembered events that had a value."""
        if not self.weighting.forgets:
            return self.observed / self.count
        return min(float(self.histogram.sums[UNCORRECTED].sum()) / self.total_step_weight(), 1.0)

    def effective_values(self) -> float:
        """The effective count, were the values independent and weighted by forgetting alone."""
        return max(self.weighting.effective(self.count) * self.rate(), 1.0)

    def most_effective_count(self) -> float:
        """Kish's count ignores how old the values are. Under forgetting it is at most twice what is left of them."""
        return 2 * self.weighting.remembered(self.count) * self.rate() if self.weighting.forgets else math.inf

    def observed_share(self) -> float:
        """As `rate`, with each event counted by its given weight."""
        return self.rate() if self.given is None else self.given.observed_share

    def total_step_weight(self) -> float:
        step, _ = self.weighting.of_one(self.count, self.horizon)
        return self.weighting.total(self.count) * step

    def _remembered_events(self) -> float:
        _, forgetting = self.weighting.of_one(self.count, self.horizon)
        return self.weighting.remembered(self.count) * forgetting

    def recent(self) -> RecentSample:
        if isinstance(self.latest, Columns):
            self.latest = self.sample_of(self.latest)
        return self.latest

    def sample_of(self, events: Columns) -> RecentSample:
        """Events that were just added, corrected by their own counts, so that they can be compared with the rest."""
        given = None if self.given is None else self.given.bounded(events)
        inverse = self.propensity.own_inverse(events, given) if self.propensity and len(events) else None
        return RecentSample.of(events.value, inverse, given)

    def add_blocks(self, events: Columns) -> None:
        """Add whole blocks: long runs of them while they fit, and ever shorter ones to find the block that does not."""
        block = block_size(self.options)
        size = len(events)
        rest, done, traced, length = events, 0, 0, LONGEST_RUN
        while done < size:
            if self.propensity is not None and not self.weighting.forgets:
                rest = self.propensity.learn_ahead(rest, block)
            stage_end = self._stage_end()
            run = min(length, stage_end - self.count, size - done)
            if run and self._continue_epoch(rest[:run], self.spare_points):
                if self.count == stage_end:
                    self._set_capacity(self._stage_end())
                rest, done = rest[run:], done + run
                length = min(2 * length, LONGEST_RUN)
            elif run > block:
                length = run // (2 * block) * block
            else:
                self._trace(events.value[traced:done])
                self._start_epoch(rest[:block])
                rest, done, traced = rest[block:], done + block, done + block
        self._trace(events.value[traced:])
        self.latest = events[-min(RECENT, self.count // 2) :].copy()

    def finished(self, events: Columns, weighed: Weighed | None = None) -> "Recursion":
        """A copy that also holds `events`, which are fewer than a block. It is for reading or merging."""
        done = self.copy(weighed)
        if len(events) and not done._continue_for_reading(events):
            done = self.copy(weighed)
            done._start_epoch(events, last=True)
            done.is_rebinned = True
        return done

    def _continue_for_reading(self, events: Columns) -> bool:
        """No event follows these, so the cells can serve a little past their limits. Propensities cannot."""
        if self.options.method != "recursive" or not self.count:
            return False
        if self.horizon == self.count:
            if self.propensity is not None:
                return False
            self.move_horizon(self.count + len(events), events)
            self._set_capacity(self.count + block_size(self.options))
        self.untraced = events.value
        return self._continue_epoch(events, self.spare_points + MOST_UNBINNED)

    def inverse_ahead(self, events: Columns) -> Floats | None:
        """The inverse propensities of events that are fewer than a block, were they added now. Nothing changes."""
        if self.propensity is None and not explains_missing(events):
            return None
        if self.propensity is not None and self.horizon > self.count and self._can_weigh(events):
            continued = self.propensity.continued(events, self._weights(events), block_size(self.options))
            if continued is not None:
                return continued[1]
        weighed: Weighed = []
        self.finished(events, weighed)
        return weighed[0][1]

    def _can_weigh(self, events: Columns) -> bool:
        return self.weighting.fits(events) and not self._lacks_model_for(events)

    def _lacks_model_for(self, events: Columns) -> bool:
        return len(events.arrays) > 1 and (
            (self.propensity is None and explains_missing(events))
            or (self.given is None and events.has(WEIGHT.name))
            or (not self.has_parts and parts.are_needed(events))
        )

    def _continue_epoch(self, events: Columns, spare_points: int) -> bool:
        """Add the events if all of them fit the open epoch. Otherwise change nothing. `_trace` must follow."""
        if not self._can_weigh(events):
            return False
        if brings_heavy_tie(self.histogram, events.value, self.count, block_size(self.options)):
            return False
        if self.has_parts and parts.bring_new_limit(self.histogram, events):
            return False
        weights = self._weights(events)
        given = self._given_after(events, weights)
        if given is not None and given.total > MOST_WEIGHT_GROWTH * self.weighting.remembered_at_horizon(self.horizon):
            return False  # far heavier events would pile up in cells that were drawn for a small share of the mass
        model, inverse = self.propensity, None
        if model is not None:
            if (continued := model.continued(events, weights, block_size(self.options))) is None:
                return False
            model, inverse = continued
        mass = product(product(inverse, weights.step), weights.given)
        if (binned := bin_if_room(self.histogram, events.value, mass, weights.step, spare_points)) is None:
            return False
        self.propensity = model
        self.given = given
        self.weighting = self.weighting.added(events, weights)
        self._take(events, weights, inverse, mass, binned)
        return True

    def _start_epoch(self, events: Columns, last: bool = False) -> None:
        """Learn new propensities and draw new cells, with one block's events in hand, and add those.

        The `last` block may be short, and no other follows it.
        """
        started = time.thread_time()
        is_first = self.count == 0
        if parts.are_needed(events):
            self.use_parts()
        if explains_missing(events):
            self.use_propensity()
        if events.has(WEIGHT.name):
            self.use_given_weights()
        count = self.count + len(events)
        self.move_horizon(count if last else count + self._epoch_length(count, events), events, last)
        if self.given is not None:
            self.change_unit(self.given.mean_with(events, self._weights(events).forgetting))

        weights, inverse = self._weights(events), None
        self.given = self._given_after(events, weights)
        self.weighting = self.weighting.added(events, weights, to_come=self.horizon - count)
        remembered = self.weighting.remembered(count)
        outlook = Outlook(remembered, (self.horizon - count) / remembered, self.design_effect)
        if self.propensity is not None:
            inverse = self.propensity.refit(events, weights, outlook)
        mass = product(product(inverse, weights.step), weights.given)

        old = self.histogram
        ordered = clamp(np.sort(events.value[~np.isnan(events.value)]), -LARGEST, LARGEST)
        binned = bin_all(rebinning.refine(old, ordered), events.value, mass, weights.step)
        self._take(events, weights, inverse, mass, binned)
        self.traces = self.traces.regrouped(self.histogram)
        self._trace(events.value)
        self.rounding_step = rounding_step(events.value, self.rounding_step, ordered)
        if self.weighting.forgets:
            self.histogram.sums[:, self.histogram.mass < _FORGOTTEN * self.histogram.mass.sum()] = 0
        if not (is_first and last):  # a stream that is shorter than a block is read from its exact values
            self.histogram = rebinning.coarsen(
                self.histogram, old, rounding_step=self.rounding_step, pinned=self.limit_rows()
            )
            self._set_capacity(self._stage_end())
            self.spare_points = MOST_UNBINNED
            if self.rounding_step or witnesses.are_whole(ordered):
                self.witnesses = witnesses.thinned(self.histogram, self.witnesses, old.ties(), ordered)
        self.seconds += time.thread_time() - started

    def _trace(self, values: Floats) -> None:
        """Of the events that were added last. Only the last of a long run are kept, so seldom is cheaper."""
        if values.size:
            self.traces = self.traces.added(values, self.count - values.size, self.weighting.memory)

    def _epoch_length(self, count: int, first: Columns) -> int:
        is_steady = self.propensity is None or (self.propensity.learns_each_block(first) and not self.weighting.forgets)
        growth = EPOCH_GROWTH if is_steady else 1
        block = block_size(self.options)
        return int(min(count, self.weighting.memory, LONGEST_EPOCH) * growth // block) * block

    def _stage_end(self) -> int:
        """The event up to which the cells' capacity holds.

        An epoch's whole allowance would let a new tie pile up unnoticed in one cell, and so lose its rank.
        """
        block = block_size(self.options)
        blocks = self.count // block
        stage = max(1 << blocks.bit_length() >> _STAGE_BITS, _SHORTEST_STAGE)
        return min(self.count + (stage - blocks % stage) * block, self.horizon)

    def _set_capacity(self, until: int) -> None:
        histogram, remembered = self.histogram, self.weighting.remembered(self.count)
        uncorrected = histogram.sums[UNCORRECTED]
        values = uncorrected * (remembered * self.rate() / (uncorrected.sum() or 1.0))
        growth = (until - self.count) / remembered
        capacity = np.where(histogram.is_point(), UNLIMITED, rebinning.capacity_for(values, growth))
        histogram.capacity = np.where(histogram.mass > 0, capacity, 0).astype(np.int32)

    def _weights(self, events: Columns) -> Weights:
        weights = self.weighting.of_events(events, self.count + 1, self.horizon)
        return weights if self.given is None else weights._replace(given=self.given.relative(events))

    def _given_after(self, events: Columns, weights: Weights) -> GivenWeights | None:
        if self.given is None or weights.given is None:
            return None
        return self.given.added(events, weights.given, weights.forgetting)

    def _take(
        self, events: Columns, weights: Weights, inverse: Floats | None, mass: Floats | None, binned: Binned
    ) -> None:
        if self.weighed is not None:
            self.weighed.append((len(events), inverse))
        self.histogram = binned.histogram
        if self.has_parts:
            parts.add(self.histogram, events, weights, mass)
            self.censored += int(np.count_nonzero(parts.is_censored(events)))
        if ages.has_ages(self.options):
            ages.add(self.histogram, events.value, mass, self.count + 1, self.horizon)
        self.spare_points -= binned.new_points
        self.low = min(self.low, binned.low + 0.0)  # adding zero turns -0.0 into 0.0
        self.high = max(self.high, binned.high + 0.0)
        self.count += len(events)
        self.observed += binned.observed

    def move_horizon(self, horizon: int, coming: Columns | None = None, is_last: bool = True) -> None:
        """Restate every weight so that event `horizon` weighs 1. The events `coming` are the next to be added."""
        self.weighting, step, forgetting = self.weighting.moved(self.horizon, horizon, coming, is_last)
        if self.count:
            if step != 1 and self.observed:
                self.histogram.scale(self._kept_faint(step))
            if self.weighting.forgets and self.propensity is not None:
                self.propensity.fade(forgetting)
            if self.given is not None:
                self.given = self.given.faded(forgetting)
            if ages.has_ages(self.options):
                ages.move_horizon(self.histogram, self.horizon, horizon)
        self.horizon = horizon

    def _kept_faint(self, factor: float) -> float:
        """Through a long run of missing values the last estimate is kept, faint, rather than lost to underflow."""
        return max(factor, FAINTEST / self.histogram.mass.sum())

    def change_unit(self, unit: float) -> float:
        """Restate every given weight in this unit. Returns the factor by which that multiplies them."""
        assert self.given is not None
        latest = self.recent()
        self.given, factor = self.given.in_unit(unit)
        self.latest = latest.scaled(factor)
        if self.propensity is not None:
            self.propensity.scale_weights(factor)
        if self.observed:
            self._scale_mass(self._kept_faint(factor), with_weighted=True)
        return factor

    def use_propensity(self) -> None:
        """Start to learn propensities. The events so far are taken to have had no covariate."""
        if self.propensity is not None:
            return
        so_far = self.given or self._ones_so_far()
        self.propensity = start_model(self.options, so_far.events, so_far.total, so_far.observed)
        if self.count:
            self.set_total_mass(self.total_step_weight() * (so_far.total / so_far.events))

    def use_parts(self) -> None:
        if not self.has_parts:
            self.histogram = parts.inserted(self.histogram, self.weighted())

    def limit_rows(self) -> slice | None:
        """The histogram's rows that hold limits, if any does."""
        return parts.LIMITS if self.censored else None

    def use_given_weights(self) -> None:
        self.given = self.given or self._ones_so_far()

    def _ones_so_far(self) -> GivenWeights:
        return (
            GivenWeights.of_ones(self._remembered_events(), self.rate()) if self.count else GivenWeights.of_ones(0, 0)
        )

    def set_total_mass(self, total: float) -> None:
        if self.observed:
            self._scale_mass(max(total, FAINTEST) / self.histogram.mass.sum())

    def _scale_mass(self, factor: float, with_weighted: bool = False) -> None:
        """All but the rows that have no propensity in them."""
        self.histogram.scale(factor, slice(UNCORRECTED))
        self.histogram.sums[FIRST_AGE + (self.has_parts and not with_weighted) :] *= factor


_all_fields = attrgetter(*(each.name for each in fields(Recursion)))  # several times sooner than `replace`
