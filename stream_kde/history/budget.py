"""Bounds on the memory and the CPU that questions take."""

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from stream_kde.windows.tally import Tally

MIB = 2**20
_OVERHEAD_BYTES = 200  # of an entry
_TALLY_BYTES = 800  # without its cells
_SLICE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 1.0

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """When it holds too many bytes, what has gone unused for longest is dropped."""

    def __init__(self, most_bytes: int) -> None:
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._room = most_bytes

    def get(self, key: Hashable) -> Value | None:
        if (entry := self._entries.get(key)) is None:
            return None
        self._entries.move_to_end(key)
        return entry[0]

    def put(self, key: Hashable, value: Value, size: int) -> None:
        self.drop(key)
        self._entries[key] = value, size + _OVERHEAD_BYTES
        self._room -= size + _OVERHEAD_BYTES
        while self._room < 0:
            self._room += self._entries.popitem(last=False)[1][1]

    def drop(self, key: Hashable) -> None:
        if entry := self._entries.pop(key, None):
            self._room += entry[1]


def size_of(tally: Tally) -> int:
    arrays = ((side.high, side.values, side.level, side.given, side.mass, side.square) for side in tally.sides)
    return _TALLY_BYTES + sum(sum(map(len, each)) for each in arrays)


class Pacer:
    """Await `rest` between small steps of work. Other requests get a turn, and the work only its share of a core."""

    def __init__(self, share: Callable[[], float] = lambda: 1.0) -> None:
        self._share = share
        self._rested_at = time.thread_time()

    async def rest(self) -> None:
        if (spent := time.thread_time() - self._rested_at) > _SLICE_SECONDS:
            await asyncio.sleep(min(spent / self._share() - spent, _LONGEST_PAUSE_SECONDS))
            self._rested_at = time.thread_time()
