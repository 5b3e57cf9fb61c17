"""Giving background work a share of the CPU, in slices short enough that reading never waits long."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TypeVar

_SLICE_SECONDS = 0.02
_SAVED_SECONDS = 2.0  # how long a share that goes unused can be saved up
# A fetch passes through several queues, each a turn of the event loop, before it is read.
_QUIET_TURNS = 5
_QUIET_TURN_SECONDS = 0.001
_LONGEST_WAIT_SECONDS = 0.1

Item = TypeVar("Item")


async def wait_for(event: asyncio.Event, seconds: float) -> None:
    """Until the event is set or the time is up. Other tasks always get a turn."""
    await asyncio.sleep(0)
    if seconds > 0:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await event.wait()


def _never() -> bool:
    return False


async def give_way(delivering: Callable[[], bool] = _never) -> None:
    """Wait until the other tasks have nothing to do, but not for long.

    A turn can read a small batch and still look quiet, so none counts while a fetch is being delivered.
    """
    now, quiet = time.monotonic(), 0
    deadline = now + _LONGEST_WAIT_SECONDS
    while quiet < _QUIET_TURNS and now < deadline:
        await asyncio.sleep(0)
        before, now = now, time.monotonic()
        quiet = quiet + 1 if now - before < _QUIET_TURN_SECONDS and not delivering() else 0


class Budget:
    """A share of wall time, so that it is the same share of whatever CPU the worker is given."""

    def __init__(
        self, share: Callable[[], float], hurry: asyncio.Event, delivering: Callable[[], bool] = _never
    ) -> None:
        self._share, self._hurry, self._delivering = share, hurry, delivering
        self._paid_until = 0.0

    def spend(self, seconds: float) -> None:
        self._paid_until = max(self._paid_until, time.monotonic() - _SAVED_SECONDS) + seconds / self._share()

    async def slices(self, work: Iterator[Item]) -> AsyncIterator[list[Item]]:
        """Drive a generator, resting as the budget demands until `hurry` is set."""
        while True:
            started = time.monotonic()
            items = next_slice(work)
            if not items:
                return
            self.spend(time.monotonic() - started)
            yield items
            if not self._hurry.is_set():
                await give_way(self._delivering)
            await wait_for(self._hurry, self._paid_until - time.monotonic())


def next_slice(work: Iterator[Item]) -> list[Item]:
    """As many items as the generator makes in a slice of time; none if it has finished."""
    items, deadline = [], time.monotonic() + _SLICE_SECONDS
    for item in work:
        items.append(item)
        if time.monotonic() > deadline:
            break
    return items


async def in_turns(work: Iterator[object]) -> None:
    """Drive a generator to its end, giving other tasks a turn between slices."""
    while next_slice(work):
        await asyncio.sleep(0)
