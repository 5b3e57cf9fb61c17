"""The `[worker]` section of the settings."""

import contextlib
import math
from typing import Any

import msgspec

from stream_kde import times

_SMALLEST_BATCH_LIMIT = 2 * 2**20  # the worker must be able to read its own batches
_POSITIVE = (
    "partitions",
    "snapshot_interval",
    "checkpoint_interval",
    "session_timeout",
    "stall_timeout",
    "max_streams",
    "max_unpacked",
    "expire_after",
    "expire_up_to",
)


class WorkerSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How a worker paces itself, and how much it holds."""

    # Partitions of the topics that stream-kde creates. No more workers than this can share the work.
    partitions: int = 6
    # Seconds between a changing stream's snapshots. It stretches when there are too many streams to keep up.
    snapshot_interval: float = 1.0
    # Seconds between checkpoints. It stretches likewise. A restart reads again what came after the last one.
    checkpoint_interval: float = 5.0
    # Seconds of silence after which the broker hands a worker's partitions to the others.
    session_timeout: float = 10.0
    # Seconds without progress after which /healthz fails.
    stall_timeout: float = 60.0
    # The most streams that one worker takes in. Records of further streams are rejected.
    max_streams: int = 200_000
    # Seconds without an event after which a stream is deleted. Unset, streams never expire.
    expire_after: float | None = None
    # Carry on when a source topic was recreated, or has dropped events that were never read. Otherwise, stop.
    accept_gaps: bool = False
    # Only streams with no more events than this expire. Unset, any may.
    expire_up_to: int | None = None
    # Where to begin in a source that has never been read: "earliest", "latest" or a time, as text or as TOML's own.
    start: Any = "earliest"
    # Raise it to change the sources or the mapping on purpose. Otherwise a change is taken for another deployment.
    revision: int = 0
    # A producer's batch that inflates to more is rejected whole.
    max_batch_bytes: int = 64 * 2**20
    # The most partial estimates that stay unpacked. The others take less memory, and more CPU when they change.
    max_unpacked: int = 12_000

    def __post_init__(self) -> None:
        for name in _POSITIVE:
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number, not {value}")
        if self.session_timeout < 1:
            raise ValueError(f"session_timeout must be 1 second or more, not {self.session_timeout}")
        if not 0 <= self.revision < 2**62:
            raise ValueError(f"revision must be 0 or more, not {self.revision}")
        if not _SMALLEST_BATCH_LIMIT <= self.max_batch_bytes < 2**31:
            raise ValueError(f"max_batch_bytes must be between 2 MiB and 2 GiB, not {self.max_batch_bytes}")
        _start_time(self.start)

    @property
    def start_time(self) -> float:
        """`start` in Unix seconds: 0 for the earliest, and infinity for the latest."""
        return _start_time(self.start)


def _start_time(start: object) -> float:
    if start in ("earliest", "latest"):
        return 0.0 if start == "earliest" else math.inf
    with contextlib.suppress(TypeError, ValueError):
        if not math.isnan(seconds := times.seconds(start)):
            return max(seconds, 0.0)
    raise ValueError(
        f'start must be "earliest", "latest" or an ISO 8601 time such as "2026-03-01T00:00Z", not {start!r}'
    )
