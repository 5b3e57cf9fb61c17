"""The `[metrics]` section of the settings."""

from fnmatch import fnmatchcase
from itertools import pairwise

import msgspec

from stream_kde.arrays import LARGEST

MOST_BUCKETS = 200


class MetricsSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Which streams get series of their own in /metrics."""

    # The most streams that one worker labels. Those that publish first get the places; 0 labels none.
    max_streams: int = 100
    # Only streams that match one of these patterns (`*`, `?`, `[a-z]`) are labelled.
    streams: tuple[str, ...] = ("*",)
    # The upper bounds of classic buckets, for a Prometheus that scrapes no native histograms.
    buckets: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.max_streams < 0:
            raise ValueError(f"max_streams must be 0 or more, not {self.max_streams}")
        if len(self.buckets) > MOST_BUCKETS or not all(a < b for a, b in pairwise((-LARGEST, *self.buckets, LARGEST))):
            raise ValueError(f"buckets must be up to {MOST_BUCKETS} finite numbers, each greater than the last")

    def labels(self, stream: str) -> bool:
        return any(fnmatchcase(stream, pattern) for pattern in self.streams)
