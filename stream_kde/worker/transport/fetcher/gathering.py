"""The pause between fetches that leave nothing behind. A batch has a fixed cost, and another for each stream in it.

The requests are held back, not the polls: aiokafka fetches ahead, so its records would be a whole pause old.
"""

import time
from typing import Any

from aiokafka.consumer.fetcher import Fetcher

_SHORTEST_SECONDS = 0.2
_SECONDS_PER_STREAM = 50e-6
_LONGEST_SECONDS = 0.5  # well within the second between samples of the lag, or it would look like a backlog


class Gathering:
    """Use it in the fetcher's thread. The fetcher sees a change when it next wakes."""

    def __init__(self, fetcher: Fetcher) -> None:
        self._stock_actions, fetcher._get_actions_per_node = fetcher._get_actions_per_node, self._actions
        self._until = 0.0

    def begin(self, streams: int) -> None:
        self._until = time.monotonic() + max(min(streams * _SECONDS_PER_STREAM, _LONGEST_SECONDS), _SHORTEST_SECONDS)

    def end(self) -> None:
        self._until = 0.0

    def _actions(self, assignment: Any) -> tuple[Any, ...]:
        """What the fetcher is to send now, and how long it may sleep."""
        fetches, resets, sleep, *others = self._stock_actions(assignment)
        if (left := self._until - time.monotonic()) > 0:
            fetches, sleep = [], min(sleep, left)
        return fetches, resets, sleep, *others
