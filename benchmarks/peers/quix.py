"""Quix Streams keeping a histogram for each stream: a stateful function, with RocksDB and a changelog.

Each bin is a key of its own, so that an event rewrites one number and not the whole histogram. The settings are the
defaults: at-least-once, with a checkpoint every five seconds.
"""

from typing import Any

from quixstreams import Application, State

from benchmarks.peers.harness import Job, Stopwatch, bin_of


def run(job: Job) -> None:
    app = Application(job.broker, consumer_group=job.group, auto_offset_reset="earliest", state_dir=job.folder)
    stopwatch = Stopwatch(job.events)
    stored: dict[tuple[bytes, int], int] = {}  # to check the count at the end

    def add(event: dict[str, Any], stream: bytes, timestamp: int, headers: Any, state: State) -> None:
        place = bin_of(event["value"])
        stored[stream, place] = count = state.get(place, 0) + 1
        state.set(place, count)
        if stopwatch.tick():
            stopwatch.report(sum(stored.values()))

    app.dataframe(app.topic(job.topic, value_deserializer="json")).update(add, stateful=True, metadata=True)
    app.run()


if __name__ == "__main__":
    run(Job.from_arguments())
