"""What a worker knows about itself.

The worker writes plain attributes, which costs it next to nothing. The web server reads them from its own thread, so
it copies a dict before it walks it.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.formats.rejections import CODES
from stream_kde.settings.metrics import MetricsSettings
from stream_kde.worker.distributions import Distributions

STAGES = ("decode", "update", "bandwidth", "snapshot", "checkpoint")
REASONS = (*CODES, "outside_support", "too_many_streams", "unreadable_batch")
BACKLOG = 10_000  # records

Phase = Literal["connecting", "recovering", "running", "stopping"]

log = logging.getLogger(__name__)


class Problem(NamedTuple):
    """Something that a worker lives with, and an operator should mend."""

    code: str
    topic: str  # empty if it is about none
    message: str  # with the remedy
    miscounts: bool = False  # whether events go uncounted because of it


class Problems:
    """Each is logged when it appears, and stays in the metrics until it has gone."""

    def __init__(self) -> None:
        self._current: dict[tuple[str, str], Problem] = {}

    def current(self) -> list[Problem]:
        return list(self._current.copy().values())

    def report(self, problem: Problem) -> None:
        if (problem.code, problem.topic) not in self._current:
            log.log(logging.ERROR if problem.miscounts else logging.WARNING, "%s.", problem.message)
        self._current[problem.code, problem.topic] = problem

    def clear(self, code: str, topic: str = "") -> None:
        self._current.pop((code, topic), None)

    def renew(self, old: Iterable[Problem], new: list[Problem]) -> None:
        """Put one review's problems in the place of the last one's."""
        for problem in new:
            self.report(problem)
        for code, topic in {(each.code, each.topic) for each in old} - {(each.code, each.topic) for each in new}:
            log.info("Mended: %s %s", code, topic)
            self.clear(code, topic)


class Status:
    """One worker's health and counters. Counters run from the start of the process."""

    def __init__(self, metrics: MetricsSettings, stall_timeout: float) -> None:
        self._metrics = metrics
        self._stall_timeout = stall_timeout
        self._progressed_at = self._saved_at = time.monotonic()
        self.phase: Phase = "connecting"
        self.problems = Problems()

        self.records = 0  # source records read, whatever became of them
        self.observed = 0  # accepted observations with a value
        self.missing = 0  # accepted observations without one
        self.skipped = 0  # tombstones and deletes
        self.late = 0  # observations that are in no window
        # Records, by the reason's code. Prometheus sees no increase in a series' first sample, so each starts at 0.
        self.rejected: Counter[str] = Counter(dict.fromkeys(REASONS, 0))
        self.lag: dict[int, int] = {}  # unread records of each owned partition, summed over the source topics
        self.cpu_seconds: dict[str, float] = dict.fromkeys(STAGES, 0.0)

        self.checkpoints = 0
        self.checkpoint_seconds = 0.0
        self.checkpoint_bytes = 0

        self.streams = 0  # how many this worker holds
        self.packed_bytes: Callable[[], dict[str, int]] = dict  # by where they lie
        self.snapshots = 0
        self.labelled: dict[str, Snapshot] = {}  # the latest, without its curves, of the streams with labels
        self.drifting: set[str] = set()  # with labels or not
        self.distributions = Distributions(metrics)

    def progressed(self) -> None:
        """Note that the worker has done some work, or has made sure that there is none."""
        self._progressed_at = time.monotonic()

    def seconds_since_progress(self) -> float:
        return time.monotonic() - self._progressed_at

    @property
    def stalled(self) -> bool:
        return self.seconds_since_progress() > self._stall_timeout

    @property
    def state(self) -> str:
        if self.stalled:
            return "stalled"
        if self.phase == "running" and any(problem.miscounts for problem in self.problems.current()):
            return "incomplete"
        return self.phase

    @property
    def ready(self) -> bool:
        return self.state == "running"

    @property
    def behind(self) -> bool:
        """Whether the worker has a backlog, and so a better use for the CPU than the dashboard."""
        return sum(self.lag.copy().values()) > BACKLOG

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Charge this thread's CPU time to a stage. The block must not await."""
        started = time.thread_time()
        try:
            yield
        finally:
            self.cpu_seconds[stage] += time.thread_time() - started

    def saved(self) -> None:
        """Note that a checkpoint has ended, even one that had nothing to write."""
        self._saved_at = time.monotonic()

    def seconds_since_checkpoint(self) -> float:
        return time.monotonic() - self._saved_at

    def checkpointed(self, seconds: float, size: int) -> None:
        """Note a finished checkpoint: its wall time, and the bytes that it wrote."""
        self.checkpoint_seconds += seconds
        self.checkpoint_bytes += size
        self.checkpoints += 1

    def published(self, stream: str, snapshot: Snapshot) -> None:
        """Note a stream's new snapshot."""
        self.snapshots += 1
        if snapshot.drift.flagged:
            self.drifting.add(stream)
        else:
            self.drifting.discard(stream)
        if stream in self.labelled or self._has_place_for(stream):
            self.labelled[stream] = snapshot.without_curves()

    def forget(self, stream: str) -> None:
        """Drop the series of a stream that was deleted or has moved to another worker."""
        self.labelled.pop(stream, None)
        self.drifting.discard(stream)

    def _has_place_for(self, stream: str) -> bool:
        return len(self.labelled) < self._metrics.max_streams and self._metrics.labels(stream)
