"""A confluent-kafka loop with a KLL sketch for each stream. It saves nothing, commits nothing and publishes nothing.

Its arguments are BROKER TOPIC GROUP RECORDS SHAPE. It prints how long it took from getting its partitions.
Gathering each stream's values into arrays is no faster than updating the sketches one value at a time.
"""

import gc
import json
import sys
import time
from collections import defaultdict

from confluent_kafka import Consumer, Message
from datasketches import kll_doubles_sketch

from benchmarks.peers.readers import READERS, Reader

_BATCH = 10_000
_TUNING = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "fetch.queue.backoff.ms": 5,  # by default, fetching rests for a second whenever the queue is full
}


def count(consumer: Consumer, read: Reader, records: int) -> int:
    """Returns how many events the sketches and the counts of missing values hold."""
    sketches, missing = defaultdict(lambda: kll_doubles_sketch(200)), defaultdict(int)
    while records:
        messages = consumer.consume(min(_BATCH, records), timeout=1)
        records -= len(messages)
        for stream, value in read(map(Message.key, messages), map(Message.value, messages)):
            if value is None:
                missing[stream] += 1
            else:
                sketches[stream].update(value)
    return sum(sketch.n for sketch in sketches.values()) + sum(missing.values())


def main(broker: str, topic: str, group: str, records: str, shape: str) -> None:
    gc.disable()
    read, started = READERS[shape][1](), []
    consumer = Consumer({"bootstrap.servers": broker, "group.id": group, "auto.offset.reset": "earliest", **_TUNING})
    consumer.subscribe([topic], on_assign=lambda *_: started.extend((time.perf_counter(), time.process_time())))
    items = count(consumer, read, int(records))
    wall, cpu = time.perf_counter() - started[0], time.process_time() - started[1]
    consumer.close()
    print(json.dumps({"items": items, "wall": wall, "cpu": cpu}))


if __name__ == "__main__":
    main(*sys.argv[1:])
