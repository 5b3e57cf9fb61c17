"""What the peers' programs share. Each is run as: python -m benchmarks.peers.NAME BROKER TOPIC GROUP EVENTS FOLDER

A peer times itself from its first event to its last. Unlike our worker, it is not charged for its first fetch or its
last checkpoint.
"""

import json
import sys
import time
from typing import NamedTuple

RESULT = "RESULT "
BINS = 128


class Job(NamedTuple):
    broker: str
    topic: str
    group: str
    events: int
    folder: str

    @classmethod
    def from_arguments(cls) -> "Job":
        broker, topic, group, events, folder = sys.argv[1:]
        return cls(broker, topic, group, int(events), folder)


class Stopwatch:
    def __init__(self, events: int) -> None:
        self._events, self.seen = events, 0
        self._wall = self._cpu = 0.0

    def tick(self, events: int = 1) -> bool:
        """Count events, and say whether that was the last."""
        if not self.seen:
            self._wall, self._cpu = time.perf_counter(), time.process_time()
        self.seen += events
        return self.seen >= self._events

    def report(self, counted: int) -> None:
        """`counted` is how many events the peer's state holds."""
        wall, cpu = time.perf_counter() - self._wall, time.process_time() - self._cpu
        print(RESULT + json.dumps({"items": counted, "wall": wall, "cpu": cpu}), file=sys.__stdout__, flush=True)


def bin_of(value: float | None) -> int:
    """Bins of width 1 from 0. The last counts the missing values."""
    return BINS - 1 if value is None else min(int(value), BINS - 2)
