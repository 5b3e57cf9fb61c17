"""The `[worker]` section of the settings."""

import math

import msgspec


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

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            value = getattr(self, name)
            if not isinstance(value, bool | None) and not 0 < value < math.inf:
                raise ValueError(f"{name} must be a positive number, not {value}")
        if self.session_timeout < 1:
            raise ValueError(f"session_timeout must be 1 second or more, not {self.session_timeout}")
