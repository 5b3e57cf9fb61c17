"""A confluent-kafka loop with a KLL sketch for each stream. It saves nothing, commits nothing and publishes nothing.

Gathering each stream's values into arrays is no faster than updating the sketches one value at a time.
"""

import gc
from collections import defaultdict

from confluent_kafka import Consumer, Message
from datasketches import kll_doubles_sketch

from benchmarks.peers.harness import Job, Stopwatch
from benchmarks.peers.readers import READERS

_BATCH = 10_000
_TUNING = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "fetch.queue.backoff.ms": 5,  # by default, fetching rests for a second whenever the queue is full
}


def run(job: Job) -> None:
    read, stopwatch = READERS[job.shape][1](), Stopwatch()
    where = {"bootstrap.servers": job.broker, "group.id": job.group, "auto.offset.reset": "earliest"}
    consumer = Consumer(where | _TUNING)
    consumer.subscribe([job.topic], on_assign=stopwatch.start)
    sketches, missing, left = defaultdict(lambda: kll_doubles_sketch(200)), defaultdict(int), job.records
    while left:
        messages = consumer.consume(min(_BATCH, left), timeout=1)
        left -= len(messages)
        for stream, value in read(map(Message.key, messages), map(Message.value, messages)):
            if value is None:
                missing[stream] += 1
            else:
                sketches[stream].update(value)
    stopwatch.report(sum(sketch.n for sketch in sketches.values()) + sum(missing.values()))


if __name__ == "__main__":
    gc.disable()
    run(Job.from_arguments())
