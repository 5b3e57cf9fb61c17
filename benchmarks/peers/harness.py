"""What the peers in Python share. Each is run as a module, with a `Job`'s fields as its arguments.

A peer times itself from its first event to its last. Unlike our worker, it is not charged for a last checkpoint.
"""

import json
import sys
import time
from typing import NamedTuple

RESULT = "RESULT "


class Job(NamedTuple):
    broker: str
    topic: str
    group: str
    records: int
    shape: str
    folder: str

    @classmethod
    def from_arguments(cls) -> "Job":
        broker, topic, group, records, shape, folder = sys.argv[1:]
        return cls(broker, topic, group, int(records), shape, folder)


class Stopwatch:
    def __init__(self) -> None:
        self.start()

    def start(self, *_: object) -> None:
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def report(self, counted: int) -> None:
        """`counted` is how many events the peer's state holds."""
        wall, cpu = time.perf_counter() - self._wall, time.process_time() - self._cpu
        print(RESULT + json.dumps({"items": counted, "wall": wall, "cpu": cpu}), file=sys.__stdout__, flush=True)
