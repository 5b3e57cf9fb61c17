"""Quix Streams keeping a histogram for each stream: a stateful function, with RocksDB and a changelog.

Each bin is a key of its own, so that an event rewrites one number and not the whole histogram. The settings are the
defaults: at-least-once, with a checkpoint every five seconds.
"""

import itertools
from typing import Any

from quixstreams import Application, State

from benchmarks.peers.harness import Job, Stopwatch

BINS = 128


def bin_of(value: float | None) -> int:
    """Bins of width 1 from 0. The last counts the missing values."""
    return BINS - 1 if value is None else min(int(value), BINS - 2)


def run(job: Job) -> None:
    app = Application(job.broker, consumer_group=job.group, auto_offset_reset="earliest", state_dir=job.folder)
    stopwatch = Stopwatch()
    numbers = itertools.count(1)
    stored: dict[tuple[bytes, int], int] = {}  # to check the count at the end

    def add(event: dict[str, Any], stream: bytes, timestamp: int, headers: Any, state: State) -> None:
        if (number := next(numbers)) == 1:
            stopwatch.start()
        place = bin_of(event["value"])
        stored[stream, place] = count = state.get(place, 0) + 1
        state.set(place, count)
        if number == job.records:
            stopwatch.report(sum(stored.values()))

    app.dataframe(app.topic(job.topic, value_deserializer="json")).update(add, stateful=True, metadata=True)
    app.run()


if __name__ == "__main__":
    run(Job.from_arguments())
