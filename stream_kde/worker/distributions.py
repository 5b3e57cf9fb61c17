"""The counters behind `stream_kde_distribution`, for the streams whose events this worker reads."""

import time
from collections.abc import Collection

from stream_kde.settings.metrics import MetricsSettings
from stream_kde.windows.distribution import Distribution

_STAY_SECONDS = 300  # after a stream has moved to another worker, so that its last counts are scraped


class Distributions:
    """They last through rebalances. The web server's thread calls `current`, and the worker's the rest."""

    def __init__(self, settings: MetricsSettings) -> None:
        self._settings = settings
        self._empty = Distribution.empty(settings.buckets)
        self._by_stream: dict[str, Distribution] = {}
        self._leaving: dict[str, float] = {}  # when each is to go, soonest first

    def current(self) -> dict[str, Distribution]:
        now, leaving = time.monotonic(), self._leaving.copy()
        return {stream: each for stream, each in self._by_stream.copy().items() if leaving.get(stream, now) >= now}

    def of(self, stream: str) -> Distribution | None:
        """None if the stream has no series, and can get none."""
        self._leaving.pop(stream, None)
        if stream not in self._by_stream and self._has_room() and self._settings.labels(stream):
            self._by_stream[stream] = self._empty
        return self._by_stream.get(stream)

    def put(self, stream: str, distribution: Distribution) -> None:
        self._by_stream[stream] = distribution

    def forget(self, stream: str) -> None:
        self._by_stream.pop(stream, None)
        self._leaving.pop(stream, None)

    def rebalanced(self, held: Collection[str]) -> None:
        """A stream that has come starts at zero now, since Prometheus sees no increase in a series' first sample."""
        for stream in self._by_stream.keys() - held:
            self._leaving.setdefault(stream, time.monotonic() + _STAY_SECONDS)
        for stream in held:
            self.of(stream)

    def _has_room(self) -> bool:
        """Streams that are leaving take no place from the others."""
        while self._leaving and self._leaving[soonest := next(iter(self._leaving))] < time.monotonic():
            self.forget(soonest)
        return len(self._by_stream) - len(self._leaving) < self._settings.max_streams
