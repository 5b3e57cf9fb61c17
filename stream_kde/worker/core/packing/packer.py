"""Which partial estimates stay unpacked.

The last few to be unpacked always do. After that, one keeps a place if there is a free one, or one whose holder has
gone idle. A busy holder never loses its place: streams take their turns in a circle, so pushing out the least recently
used would pack every one of them as soon as there was one too many.
"""

from collections import OrderedDict
from collections.abc import Container
from typing import Protocol

from stream_kde.worker.core.packing.shelf import Shelf

RECENT = 256
_FEWEST_EVENTS = 32  # for a place, so that a flood of keys that come once takes none
_IDLE_SECONDS = 60  # for which a holder has not changed, by the time that its rival last did


class Packable(Protocol):
    touched: float

    def unpacked_events(self) -> int: ...

    def pack(self) -> None: ...


class Packer:
    """Unpacking one partial estimate can pack another, so change an estimator before asking for the next."""

    def __init__(self, places: int = 0) -> None:
        self.shelf = Shelf()
        self._places = places
        self._recent: OrderedDict[Packable, None] = OrderedDict()
        self._holders: OrderedDict[Packable, None] = OrderedDict()

    def unpacked(self, partial: Packable) -> None:
        if partial in self._holders or partial in self._recent:
            return
        self._recent[partial] = None
        if len(self._recent) > RECENT:
            oldest, _ = self._recent.popitem(last=False)
            if oldest.unpacked_events() >= _FEWEST_EVENTS and self._make_room_for(oldest):
                self._holders[oldest] = None
            else:
                oldest.pack()

    def _make_room_for(self, rival: Packable) -> bool:
        """The holders are challenged in turn."""
        if len(self._holders) < self._places:
            return True
        if (holder := next(iter(self._holders), None)) is None:
            return False
        if holder.touched + _IDLE_SECONDS > rival.touched:
            self._holders.move_to_end(holder)
            return False
        del self._holders[holder]
        holder.pack()
        return True

    def forget(self, partial: Packable) -> None:
        """One that is no longer in use."""
        self._recent.pop(partial, None)
        self._holders.pop(partial, None)

    def keep_only(self, partials: Container[Packable]) -> None:
        for partial in [partial for partial in (*self._recent, *self._holders) if partial not in partials]:
            self.forget(partial)
