"""aiokafka's `getmany` and nothing else: no decoding, state or commits.

It gets the worker's garbage collector settings, which make it faster than it is out of the box.
"""

import asyncio
import gc

from aiokafka import AIOKafkaConsumer

from benchmarks.peers.harness import Job, Stopwatch


async def read(job: Job) -> None:
    stopwatch = Stopwatch(job.events)
    async with AIOKafkaConsumer(job.topic, bootstrap_servers=job.broker, auto_offset_reset="earliest") as consumer:
        while not stopwatch.tick(sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))):
            pass
        stopwatch.report(stopwatch.seen)


if __name__ == "__main__":
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    asyncio.run(read(Job.from_arguments()))
