"""Adding up windows, with the sums of whole blocks of time kept ready.

A stretch of a series is cut into blocks, those into shorter ones, and the shortest are added from their records. With
one-minute windows the blocks are hours, days and so on. A block's sum is kept with a digest of its records' places, so
a record that is written again or removed makes it stale by itself. The order of adding never depends on what is kept.
"""

import hashlib
import time
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from stream_kde.formats.windows import decode_summand
from stream_kde.history.budget import MIB, Cache, Pacer, size_of
from stream_kde.history.log import Log
from stream_kde.history.window_index import Stretch, WindowIndex
from stream_kde.windows import cells
from stream_kde.windows.tally import RANGE_DETAIL, Tally, add
from stream_kde.windows.timeline import MOST_WINDOWS_AHEAD

_SHORT_BLOCK, _LONG_BLOCK = 60, 1440  # windows
_BLOCKS = (900 * _LONG_BLOCK, 30 * _LONG_BLOCK, _LONG_BLOCK, _SHORT_BLOCK)
_SHORT_SUMS_BYTES, _LONG_SUMS_BYTES = 48 * MIB, 16 * MIB
_AT_ONCE = 3000  # records or sums in hand, at each level. Each has up to about 10 KB.
_IN_ONE_STEP = 100  # sums that are added between two rests
_BLOCK_DETAIL = 1  # as a single window's


class Sum(NamedTuple):
    tally: Tally
    final: bool = True
    unreadable: int = 0  # records that are left out


def added(sums: Sequence[Sum], detail: int = RANGE_DETAIL) -> Sum:
    tally = add([each.tally for each in sums], detail)
    return Sum(tally, all(each.final for each in sums), sum(each.unreadable for each in sums))


async def added_in_steps(sums: Sequence[Sum], pacer: Pacer) -> Sum:
    total: list[Sum] = []
    for first in range(0, len(sums), _IN_ONE_STEP):
        total = [added([*total, *sums[first : first + _IN_ONE_STEP]])]
        await pacer.rest()
    return added(total)


class Sums:
    """It serves one index, since places mean nothing in a topic that has been made anew."""

    def __init__(self, log: Log[WindowIndex], pacer: Pacer) -> None:
        self.index = log.index
        self._log, self._pacer = log, pacer
        self._short = Cache[tuple[bytes, Sum]](_SHORT_SUMS_BYTES)
        self._long = Cache[tuple[bytes, Sum]](_LONG_SUMS_BYTES)

    async def total(self, stretches: Sequence[Stretch]) -> Sum:
        totals = []
        for first in range(0, len(stretches), _AT_ONCE):
            totals.append(await added_in_steps(await self.each(stretches[first : first + _AT_ONCE]), self._pacer))
        return added(totals)

    async def each(self, stretches: Sequence[Stretch]) -> list[Sum]:
        sums = {}
        for at, stretch in enumerate(stretches):
            if known := self._known(stretch):
                sums[at] = known
        # In the topic's order, so that a batch's records lie close together.
        unknown = sorted(set(range(len(stretches))) - sums.keys(), key=lambda at: stretches[at].places[0])
        for batch in _batches([(at, stretches[at]) for at in unknown]):
            values = await self._log.values(chain(*(each.stretch.places for each in batch if not each.parts)))
            all_parts = [part for each in batch for part in each.parts]
            of_parts = iter(await self.each(all_parts) if all_parts else ())
            for at, stretch, parts in batch:
                if parts:
                    sums[at] = added(list(islice(of_parts, len(parts))), _BLOCK_DETAIL)
                else:
                    sums[at] = _of_records([values.pop(place) for place in stretch.places])
                self._remember(stretch, sums[at])
                await self._pacer.rest()
        return [sums[at] for at in range(len(stretches))]

    def unprepared(self) -> list[Stretch]:
        """Blocks that have changed since the last call and seem complete, oldest first. Summing them keeps them."""
        blocks: list[Stretch] = []
        now = int(time.time() * 1000)
        for name, series in self.index.all_series():
            short, long = _SHORT_BLOCK * name.size, _LONG_BLOCK * name.size
            if series.changed_from is None:
                continue
            latest = max((start for start in series.starts[-MOST_WINDOWS_AHEAD - 1 :] if start <= now), default=now)
            if series.changed_from < (stop := (latest + name.size) // short * short):
                stretch = series.within(name, range(series.changed_from // long * long, stop))
                blocks += stretch.cut(long) if stretch else ()
                series.changed_from = stop
        return sorted(blocks, key=lambda block: (block.during.start, block.places[0]))

    def _cache_for(self, stretch: Stretch) -> Cache[tuple[bytes, Sum]] | None:
        """None unless it is likely to be asked for again: a range that slides cuts its ends anew each time."""
        length, size = len(stretch.during), stretch.series.size
        if len(stretch.places) == 1 or stretch.during.start % length:
            return None
        return self._short if length <= _SHORT_BLOCK * size else self._long

    def _known(self, stretch: Stretch) -> Sum | None:
        cache = self._cache_for(stretch)
        kept = cache and cache.get((stretch.series, stretch.during))
        return kept[1] if kept and kept[0] == _digest(stretch) else None

    def _remember(self, stretch: Stretch, found: Sum) -> None:
        if cache := self._cache_for(stretch):
            cache.put((stretch.series, stretch.during), (_digest(stretch), found), size_of(found.tally))


class _Job(NamedTuple):
    at: int
    stretch: Stretch
    parts: list[Stretch]  # none if it is added from its records


def _batches(stretches: list[tuple[int, Stretch]]) -> Iterator[list[_Job]]:
    batch, size = [], 0
    for at, stretch in stretches:
        batch.append(job := _Job(at, stretch, _parts(stretch)))
        size += len(job.parts or stretch.places)
        if size >= _AT_ONCE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _parts(stretch: Stretch) -> list[Stretch]:
    """The longest blocks that divide its time. It has none if it lies within one of the shortest."""
    for windows in _BLOCKS:
        length = windows * stretch.series.size
        if stretch.during.start // length != (stretch.during.stop - 1) // length:
            return list(stretch.cut(length))
    return []


def _digest(stretch: Stretch) -> bytes:
    return hashlib.blake2b(stretch.places, digest_size=16).digest()


def _of_records(values: list[bytes]) -> Sum:
    """Anyone can write to the topic, so a damaged record costs only itself."""
    try:
        records = list(map(decode_summand, values))
        tally = add([record.cells for record in records], _BLOCK_DETAIL)
        if len(records) == 1 and tally.sides:
            cells.unpack(tally.sides)  # as adding would have checked them
    except (ValueError, RecursionError):
        if len(values) == 1:
            return Sum(Tally(), unreadable=1)
        return added([_of_records([value]) for value in values], _BLOCK_DETAIL)
    return Sum(tally, all(record.final for record in records))
