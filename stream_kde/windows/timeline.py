"""One stream's windows: which one an event goes to, and when a window is final.

How it works.

1. The stream's clock is its highest event time. A time more than `MOST_AHEAD` past that of the event's own record does
   not move it, so a device with a wrong clock closes no window. The time of day decides nothing, so a replay gives the
   same windows.
2. A window is final once the clock has passed its end and the grace. An event for it is then late. It is counted as
   such, and still enters the stream's estimator.
3. An event reaches its window when the estimator has weighed its block. If the window closes first, the event is
   weighed as if the block had ended with the event that closed it.

Each of these depends only on the events up to that one, so the state is the same bits whatever the batch sizes.
"""

import math
from array import array
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise, takewhile
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stream_kde.arrays import Flags, Floats, changes
from stream_kde.columns import Columns, group_by
from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.sketch.pending import Pending
from stream_kde.estimator.sketch.time_weighting import ahead_of_record
from stream_kde.fields import TIME
from stream_kde.windows.options import WindowOptions, microseconds
from stream_kde.windows.tally import Tally, tally_of
from stream_kde.windows.weighing import add_and_weigh, weigh_pending

MOST_WINDOWS_AHEAD = 100  # that are open beyond the clock. An event that needs another is counted as late.
# An open window keeps its events as they came, since tallying has a fixed cost. Each time that the stream has had this
# many more, the windows that keep over MOST_UNTALLIED are tallied. The latest event's may keep this many.
TALLY_EVERY = 8192
MOST_UNTALLIED = 512
NO_CLOCK = -(2**62)
# Measuring the stream's dependence is costly, so it is done only at these counts of events.
_FIRST_REVIEWS, _REVIEW_EVERY = (2**10, 2**13, 2**17), 2**19
_INFLATION_DIGITS = 2
_FEW_RUNS = 16  # of events of one window, which are cheaper to cut out than to sort


class Window(NamedTuple):
    start: float  # in Unix seconds
    end: float
    final: bool
    tally: Tally


class OpenWindow:
    __slots__ = ("_all", "tallied", "untallied")

    def __init__(self, tallied: Tally | None = None) -> None:
        self.tallied = tallied
        self.untallied = Pending()
        self._all: Tally | None = None

    def extend(self, events: Columns) -> None:
        self._all = None
        self.untallied.extend(events)

    def shrink(self, most: int) -> None:
        if len(self.untallied) > most:
            self.tallied, self.untallied = self.tally(None), Pending()

    def tally(self, waiting: Columns | None) -> Tally:
        """Of all its events, and those that are `waiting` for it."""
        if waiting is not None:
            return self._with(self.untallied.before(waiting))
        self._all = self._all or self._with(self.untallied.view())
        return self._all

    def _with(self, events: Columns) -> Tally:
        return tally_of(events, self.tallied) if len(events) else self.tallied or Tally()


class Timeline:
    """Windows are known by their numbers. `closed` has the final ones, oldest first, until its owner takes them out."""

    def __init__(self, sketch: Sketch, options: WindowOptions) -> None:
        self.sketch, self.options = sketch, options
        self.clock = NO_CLOCK  # in microseconds
        self.final_before = NO_CLOCK  # windows that closed under a shorter grace than the present one
        self.late = 0
        self.open: dict[int, OpenWindow] = {}
        self.closed: dict[int, Tally] = {}
        # The window that each of the sketch's pending events waits to go to, or NaN.
        self.waiting = array("d", [np.nan] * len(sketch.pending))
        self.inflation = 1.0, 1.0  # by dependence. It is the stream's: a window is too short to show its own.

    def add(self, events: Columns) -> set[int]:
        """Add checked events that each have a time. Returns the windows that they are in."""
        if not len(events):
            return set()
        time = microseconds(events.arrays[TIME.name])
        numbers = time // self.options.size
        if (ahead := ahead_of_record(events)) is not None:
            time[ahead] = NO_CLOCK
        windows, reviews = numbers.astype(np.float64), _reviews(self.sketch.count, len(events))
        stops = {*reviews, len(events)}
        open_for = self.options.open_for
        if open_for is not None and (ahead is not None or not self._are_well_in_time(time, open_for)):
            clock = np.maximum.accumulate(np.maximum(time, self.clock))
            oldest_open = (clock - open_for) // self.options.size
            left_out = numbers < np.maximum(oldest_open, self.final_before)
            if ahead is not None:
                left_out |= self._too_far_ahead(numbers, clock // self.options.size)
            windows[left_out] = np.nan
            self.late += int(np.count_nonzero(left_out))
            stops.update(self._early_closings(windows, oldest_open, self._first_within(open_for)))

        touched: set[int] = set()
        for start, stop in pairwise([0, *sorted(stops)]):
            touched |= self._take(events[start:stop], windows[start:stop])
            self._move_clock(max(self.clock, int(time[start:stop].max())))
            if stop in reviews:
                rank, near = self.sketch.recursion.inflation()
                self.inflation = round(float(rank), _INFLATION_DIGITS), round(float(near), _INFLATION_DIGITS)
        return touched

    def _are_well_in_time(self, time: np.ndarray, open_for: int) -> bool:
        """Whether each event's window will still be open when its block ends, as is usual. Then none needs a look."""
        size, block, waiting = self.options.size, self.sketch.block, np.frombuffer(self.waiting)
        starts = [0, *range(block - waiting.size, time.size, block)]
        oldest = [earliest // size for earliest in np.minimum.reduceat(time, starts).tolist()]
        oldest[0] = np.fmin.reduce(waiting, initial=oldest[0])
        clocks = accumulate(np.maximum.reduceat(time, starts).tolist(), max)
        return all(
            number >= max((max(clock, self.clock) - open_for) // size, self.final_before)
            for number, clock in zip(oldest, clocks, strict=True)
        )

    def _early_closings(self, windows: Floats, oldest_open: np.ndarray, oldest_before: int) -> Iterator[int]:
        """After how many of the events a window closes while some of its own still wait for their block.

        Any other window comes to the same if it is closed after the whole batch, which is much cheaper.
        """
        if oldest_open[-1] == oldest_before:
            return
        waiting = np.concatenate((np.frombuffer(self.waiting), windows))
        for place in changes(np.append(oldest_before, oldest_open))[1:].nonzero()[0].tolist():
            end = len(self.waiting) + place + 1
            if (waiting[end - end % self.sketch.block : end] < oldest_open[place]).any():
                yield place + 1

    def _too_far_ahead(self, numbers: np.ndarray, present: np.ndarray) -> Flags:
        """Which events would open one window too many beyond the one that the clock is in, which is `present`."""
        refused = np.zeros(numbers.size, bool)
        beyond, now = set(self.open), None
        places = (numbers > present).nonzero()[0]
        for place, number, current in zip(places, numbers[places].tolist(), present[places].tolist(), strict=True):
            if current != now:
                beyond, now = {each for each in beyond if each > current}, current
            if number in beyond or len(beyond) < MOST_WINDOWS_AHEAD:
                beyond.add(number)
            else:
                refused[place] = True
        return refused

    def _take(self, events: Columns, windows: Floats) -> set[int]:
        numbers = _distinct(windows)
        for number in numbers - self.open.keys():
            self.open[number] = OpenWindow()
        self.waiting.frombytes(windows.tobytes())
        before = self.sketch.recursion.count
        if (weighed := add_and_weigh(self.sketch, events)) is not None:
            waited, self.waiting = np.frombuffer(self.waiting)[: len(weighed)], self.waiting[len(weighed) :]
            self._deliver(waited, weighed, before)
        return numbers

    def _deliver(self, windows: Floats, weighed: Columns, before: int) -> None:
        """Hand their windows the events that follow the stream's first `before`."""
        due = range(TALLY_EVERY - before % TALLY_EVERY, len(weighed) + 1, TALLY_EVERY)
        for start, stop in pairwise(sorted({0, *due, len(weighed)})):
            for number, own in _by_window(windows[start:stop], weighed[start:stop]):
                self.open[number].extend(own)
            if stop in due:
                latest = float(windows[stop - 1])
                for number, window in self.open.items():
                    window.shrink(TALLY_EVERY if number == latest else MOST_UNTALLIED)

    def _first_within(self, duration: int) -> int:
        """The first window that ends later than this long before the clock."""
        return (self.clock - duration) // self.options.size

    def _move_clock(self, clock: int) -> None:
        if (open_for := self.options.open_for) is None:
            self.clock = clock
            return
        before, self.clock = self._first_within(open_for), clock
        if (oldest := self._first_within(open_for)) > before:
            self.close(number for number in self.open if number < oldest)

    def change_options(self, options: WindowOptions) -> None:
        """For others of the same size. No final window opens again."""
        if (open_for := self.options.open_for) is not None:
            self.final_before = max(self.final_before, self._first_within(open_for))
        self.options = options

    def change_sketch(self, sketch: Sketch) -> None:
        """Go on with another estimator. The events that wait for this one are weighed now."""
        if _distinct(waiting := np.array(self.waiting)):
            for number, own in _by_window(waiting, weigh_pending(self.sketch)):
                self.open[number].extend(own)
        self.sketch, self.waiting = sketch, array("d", [np.nan] * len(sketch.pending))

    def close(self, numbers: Iterable[int]) -> None:
        """Make these open windows final."""
        if tallies := self._tallies(sorted(numbers)):
            self.closed |= tallies
            waiting = np.frombuffer(self.waiting)
            for number in tallies:
                del self.open[number]
                waiting[waiting == number] = np.nan

    def _tallies(self, numbers: list[int]) -> dict[int, Tally]:
        """Of open windows."""
        waiting, weighed = np.array(self.waiting), None
        wanted, tallies = _distinct(waiting).intersection(numbers), {}
        if wanted:
            weighed = weigh_pending(self.sketch)
        for number in numbers:
            own = weighed[waiting == number] if weighed is not None and number in wanted else None
            tallies[number] = replace(self.open[number].tally(own), inflation=self.inflation)
        return tallies

    @property
    def oldest_kept(self) -> int:
        return NO_CLOCK if self.options.keep is None else self._first_within(self.options.keep)

    def drop_old(self) -> None:
        """Let go of the final windows that are no longer to be kept."""
        for number in list(takewhile(self.oldest_kept.__gt__, self.closed)):
            del self.closed[number]

    def windows(self, numbers: Iterable[int] | None = None) -> list[Window]:
        """These, or else all, in time order. Reading changes nothing."""
        numbers = sorted([*self.closed, *self.open] if numbers is None else numbers)
        unfinished = self._tallies([number for number in numbers if number in self.open])
        start_of = self.options.start_of
        return [
            Window(start_of(at), start_of(at + 1), at in self.closed, unfinished.get(at) or self.closed[at])
            for at in numbers
        ]


def _reviews(before: int, size: int) -> set[int]:
    """After how many of `size` more events to measure the stream's dependence."""
    steady = range(before - before % _REVIEW_EVERY + _REVIEW_EVERY, before + size + 1, _REVIEW_EVERY)
    return {count - before for count in (*_FIRST_REVIEWS, *steady) if before < count <= before + size}


def _distinct(windows: Floats) -> set[int]:
    firsts = windows[changes(windows)]  # of each run, so that there are few
    return set(map(int, set(firsts[firsts == firsts].tolist())))


def _by_window(windows: Floats, events: Columns) -> Iterator[tuple[int, Columns]]:
    """Each window's events in their order, in one piece or several."""
    starts = changes(windows).nonzero()[0]
    if starts.size <= _FEW_RUNS:
        runs = zip(windows[starts].tolist(), pairwise([*starts.tolist(), windows.size]), strict=True)
        yield from ((int(number), events[start:stop]) for number, (start, stop) in runs if not math.isnan(number))
        return
    numbers = sorted(_distinct(windows))
    for code, own in group_by(np.searchsorted(np.array(numbers, np.float64), windows), events):
        if code < len(numbers):  # NaN comes last
            yield numbers[code], own
