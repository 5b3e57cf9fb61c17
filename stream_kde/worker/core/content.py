"""What a partial estimate holds. The rest of the worker knows it only as `Content`."""

from collections.abc import Sequence
from typing import Protocol, Self

from stream_kde.estimator import serialization
from stream_kde.estimator.options import Options
from stream_kde.estimator.report.describe import snapshots_of
from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.estimator.sketch import Sketch


class Content(Protocol):
    """Its stored form must depend only on its events and their order: exactly-once counting rests on that."""

    @property
    def options(self) -> Options: ...

    @property
    def count(self) -> int: ...

    @property
    def observed(self) -> int: ...

    @property
    def bandwidth_seconds(self) -> float:
        """CPU time that it has spent on rebinning and on choosing bandwidths."""

    @property
    def sketch(self) -> Sketch:
        """What takes its events, and weighs them for windows and metrics too."""

    def merged(self, other: Self) -> Self:
        """A new one with the events of both, which have the same options."""

    def to_bytes(self) -> bytes: ...


class _AllTime(Sketch):
    """One estimate of all the events. It is stored as `StreamKDE.to_bytes` would store it."""

    __slots__ = ()

    @property
    def bandwidth_seconds(self) -> float:
        return self.recursion.seconds

    @property
    def sketch(self) -> Sketch:
        return self

    def to_bytes(self) -> bytes:
        return serialization.encode(self)


def start(options: Options) -> Content:
    return _AllTime.start(options)


def describe(contents: Sequence[Content], quantiles: Sequence[float] = ()) -> list[Snapshot]:
    """Their snapshots, which are made sooner together than one by one."""
    return snapshots_of([content.sketch for content in contents], quantiles)


def restore(stored: bytes) -> Content:
    """Raises `StateError`."""
    sketch = serialization.decode(stored)
    return _AllTime(sketch.recursion, sketch.pending.events(), sketch.covariates)
