"""`History`: what the routes and the command ask."""

import asyncio
import functools
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from stream_kde import times
from stream_kde.estimator.options import Options
from stream_kde.estimator.report.snapshot import Diagnostic, Snapshot
from stream_kde.estimator.sketch.time_weighting import MOST_AHEAD
from stream_kde.history import all_time, question
from stream_kde.history.all_time import StateIndex
from stream_kde.history.budget import MIB, Pacer
from stream_kde.history.log import GoneError, Log
from stream_kde.history.question import Figures, NoStreamError, QuestionError, Selection, check_limit
from stream_kde.history.sums import Sum, Sums, added_in_steps
from stream_kde.history.window_index import Stretch, WindowIndex
from stream_kde.kafka import names
from stream_kde.settings import Settings
from stream_kde.windows.report import cdf_of, snapshot_of
from stream_kde.windows.tally import Tally
from stream_kde.windows.timeline import Window
from stream_kde.worker.stored import Deployment, deployment

WINDOWS_ARE_OFF = "a range of time needs windows, which are off: set windows.size, or leave out from and to"
_KEPT_BYTES = 32 * MIB  # of the latest windows' records, by a worker
_KEPT_BYTES_FOR_ONE = 256 * MIB  # of the records that the one question needs, so as not to read them twice
_STRETCHES_AT_ONCE = 2000
_PREPARED_AT_ONCE = 50
_BEHIND = Diagnostic("behind", "The workers have not stored every event yet. This is as of their last checkpoint.")

Result = TypeVar("Result")


@dataclass
class Total:
    """All that a selection holds."""

    selection: Selection
    tally: Tally
    streams: list[str]  # that are in it
    options: Options
    time: float  # as of which it stands: the last window's end, or when the streams last changed
    warnings: list[Diagnostic] = field(default_factory=list)
    windows: int | None = None  # None for all time, as are those below
    start: float | None = None
    end: float | None = None
    final: bool = False

    def snapshot(self, quantiles: Sequence[float] = ()) -> Snapshot:
        snapshot = snapshot_of(self.tally, self.options, quantiles)
        codes = {warning.code for warning in self.warnings} | (set() if self.tally.count else {"no_values"})
        snapshot.warnings = [*self.warnings, *(each for each in snapshot.warnings if each.code not in codes)]
        return snapshot

    def answer(self, figures: Figures) -> dict[str, Any]:
        """The body of /api/query: a published snapshot, and more."""
        shares = cdf_of(self.tally, np.array(list(figures.at.values()), float)).tolist()
        snapshot = msgspec.structs.asdict(self.snapshot(figures.quantiles))
        return {
            "version": snapshot["version"],
            "stream": self.selection.pattern,
            "time": times.iso(self.time),
            "streams": len(self.streams),
            "windows": self.windows,
            "start": None if self.start is None else times.iso(self.start),
            "end": None if self.end is None else times.iso(self.end),
            "final": self.final,
            "cdf": {text: None if math.isnan(share) else share for text, share in zip(figures.at, shares, strict=True)},
            **snapshot,
        }


class Extent(NamedTuple):
    """Of some streams' windows, in seconds."""

    start: float
    end: float
    size: float  # of the latest


class History:
    """Made for `only` one selection, it indexes nothing else."""

    def __init__(self, kafka: Deployment, pacer: Pacer, only: Selection | None = None) -> None:
        self.pacer = pacer
        self._kafka = kafka
        windows_topic = names.windows(kafka.settings.prefix)  # which the command looks for, whatever its settings
        kept = _KEPT_BYTES if only is None else _KEPT_BYTES_FOR_ONE
        self._windows = Log(kafka, windows_topic, functools.partial(WindowIndex, only), pacer, kept)
        self._states = Log(kafka, kafka.names.changelog, functools.partial(StateIndex, only), pacer, kept // 4)
        self._sums = Sums(self._windows, pacer)

    async def total(self, selection: Selection, wait: bool = True) -> Total:
        """`wait` lets a question about all time wait for a checkpoint."""
        if selection.is_all_time:
            return await self._of_all_time(selection, wait)
        return await _again_if_gone(lambda: self._of_range(selection))

    async def _of_all_time(self, selection: Selection, wait: bool) -> Total:
        async def attempt() -> all_time.RollUp:
            await self._states.catch_up()
            self._kafka.require(self._kafka.names.changelog)
            return await all_time.roll_up(self._states, selection, self.pacer)

        is_stored = not wait or await all_time.wait_for_checkpoint(self._kafka)
        tally, streams, warnings, touched = await _again_if_gone(attempt)
        warnings += [_BEHIND] * (not is_stored)
        return Total(selection, tally, streams, self._options(streams), round(touched, 3), warnings)

    async def _of_range(self, selection: Selection) -> Total:
        sums = await self._caught_up()
        if not any(map(selection.fits, sums.index.streams)):
            raise NoStreamError(selection.pattern, "with windows ")
        stretches = self._stretches(selection)
        found = await sums.total(stretches)
        streams = sorted({stretch.series.stream for stretch in stretches})
        time = selection.stop or selection.start or 0.0
        total = Total(selection, found.tally, streams, self._options(streams), time, windows=_records_in(stretches))
        if stretches:
            total.start = min(stretch.starts[0] for stretch in stretches) / 1000
            total.end = total.time = _end_of(stretches)
            total.final = found.final
        else:
            total.warnings.append(Diagnostic("no_windows", "No window of these streams starts in this range."))
        if found.unreadable:
            message = f"{found.unreadable:,} of the windows are damaged or of a later release, and are left out."
            total.warnings.append(Diagnostic("unreadable_windows", message))
        return total

    async def windows(self, selection: Selection, step: float | None, read: Callable[[Window], Result]) -> list[Result]:
        """What `read` makes of each window, in time order, with all streams and partitions added together.

        With a `step`, in seconds, the windows are that long.
        """

        async def attempt() -> list[Result]:
            results = []
            async for window in self._each_window(selection, step):
                results.append(read(window))
                await self.pacer.rest()
            return results

        return await _again_if_gone(attempt)

    async def _each_window(self, selection: Selection, step: float | None) -> AsyncIterator[Window]:
        sums = await self._caught_up()
        stretches = self._stretches(selection)
        lengths = {each.series.size: each.series.size if step is None else round(step * 1000) for each in stretches}
        for size, length in lengths.items():
            if length % size:
                raise QuestionError(f"step must be a multiple of the windows' size, which is {size / 1000:g}s")
        rows = _rows(stretches, lengths)
        check_limit(len(rows), question.MOST_ROWS, "windows to list", "give a shorter range, or a longer step")
        # A few rows at a time, since each has a part of every series.
        rows_at_once = max(_STRETCHES_AT_ONCE // max(len(stretches), 1), 1)
        for first in range(0, len(rows), rows_at_once):
            members = {row: _members(stretches, lengths, *row) for row in rows[first : first + rows_at_once]}
            found = iter(await sums.each([member for own in members.values() for member in own]))
            for (start, length), own in members.items():
                total: Sum = await added_in_steps([next(found) for _ in own], self.pacer)
                if total.tally.count:
                    yield Window(start / 1000, (start + length) / 1000, total.final, total.tally)

    async def has_windows(self, stream: str) -> bool:
        return await self._windows.catch_up() and stream in self._windows.index.streams

    async def extent(self, pattern: str, now: float) -> Extent | None:
        """Windows that a wrong clock has put in the future are left out, unless they are all that there is."""
        index = (await self._caught_up()).index
        streams = Selection(pattern).among(index.streams)
        for selection in (Selection(pattern, stop=now + MOST_AHEAD), Selection(pattern)):
            if stretches := [each for stream in streams for each in index.stretches(stream, selection.milliseconds)]:
                size = max(stretches, key=lambda stretch: stretch.starts[-1]).series.size
                return Extent(min(each.starts[0] for each in stretches) / 1000, _end_of(stretches), size / 1000)
        return None

    async def prepare(self, is_free: Callable[[], Awaitable[object]]) -> None:
        """Read the new windows, and add up the blocks that they complete. Each step waits for `is_free`."""
        if not await self._windows.catch_up():
            return
        sums = await self._caught_up()
        blocks = sums.unprepared()
        for first in range(0, len(blocks), _PREPARED_AT_ONCE):
            await is_free()
            try:
                await sums.each(blocks[first : first + _PREPARED_AT_ONCE])
            except GoneError:
                await self._caught_up()

    async def _caught_up(self) -> Sums:
        if not await self._windows.catch_up():
            raise QuestionError(WINDOWS_ARE_OFF)
        if self._sums.index is not self._windows.index:
            self._sums = Sums(self._windows, self.pacer)
        return self._sums

    def _stretches(self, selection: Selection) -> list[Stretch]:
        index, during = self._windows.index, selection.milliseconds
        index.require_whole(during)
        stretches = [each for stream in selection.among(index.streams) for each in index.stretches(stream, during)]
        streams = len({stretch.series.stream for stretch in stretches})
        check_limit(streams, question.MOST_STREAMS, "streams", "give a narrower pattern")
        remedy = "give a shorter range or a narrower pattern"
        check_limit(_records_in(stretches), question.MOST_WINDOWS, "windows to add", remedy)
        return stretches

    def _options(self, streams: list[str]) -> Options:
        """The bandwidth and the support that the streams' settings agree on."""
        own = [self._kafka.settings.options_for(stream) for stream in streams]
        bandwidths, supports = {each.bandwidth for each in own}, {each.support for each in own}
        return Options(
            bandwidth=bandwidths.pop() if len(bandwidths) == 1 else Options().bandwidth,
            support=supports.pop() if len(supports) == 1 else None,
        )


def ask_once(settings: Settings, selection: Selection) -> Total:
    async def ask() -> Total:
        async with deployment(settings) as kafka:
            return await History(kafka, Pacer(), only=selection).total(selection)

    return asyncio.run(ask())


async def _again_if_gone(attempt: Callable[[], Awaitable[Result]]) -> Result:
    while True:
        try:
            return await attempt()
        except GoneError:
            continue


def _records_in(stretches: list[Stretch]) -> int:
    return sum(len(stretch.places) for stretch in stretches)


def _end_of(stretches: list[Stretch]) -> float:
    return min(max(each.starts[-1] + each.series.size for each in stretches) / 1000, times.LATEST)


def _rows(stretches: list[Stretch], lengths: dict[int, int]) -> list[tuple[int, int]]:
    """The start and the length of each window to list."""
    starts = defaultdict(list)
    for stretch in stretches:
        length = lengths[stretch.series.size]
        starts[length].append(np.unique(np.array(stretch.starts) // length * length))
    return sorted((at, length) for length, own in starts.items() for at in np.unique(np.concatenate(own)).tolist())


def _members(stretches: list[Stretch], lengths: dict[int, int], start: int, length: int) -> list[Stretch]:
    own: Iterator[Stretch | None] = (
        each.within(range(start, start + length)) for each in stretches if lengths[each.series.size] == length
    )
    return list(filter(None, own))
