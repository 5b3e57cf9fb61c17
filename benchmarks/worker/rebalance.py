"""How long reading pauses when a third worker joins two that are under a steady load.

It is seen from outside. Ten times a second each partition gets a probe: a record that is no event, which the worker
that reads it copies at once to the rejected topic.
"""

import asyncio
import itertools
import time

import numpy as np
from aiokafka import AIOKafkaProducer, ConsumerRecord

from benchmarks.lab import Lab
from benchmarks.load import batched, now_ms, send
from benchmarks.measure import abbreviated, seconds
from benchmarks.sizes import PARTITIONS, Steady
from benchmarks.worker.live import Traffic, caught_up
from benchmarks.worker.workers import alongside, reading
from stream_kde.kafka import connection, topics
from stream_kde.study.findings import Table

_PROBE_SECONDS = 0.1
_CALM_SECONDS = 6  # before the join; longer than the time between checkpoints


class Probes:
    def __init__(self) -> None:
        self.sent: list[float] = []
        self.seen: list[dict[int, float]] = [{} for _ in range(PARTITIONS)]  # when each probe was first read

    async def keep_sending(self, producer: AIOKafkaProducer, topic: str) -> None:
        for number in itertools.count():
            self.sent.append(time.monotonic())
            batches = batched([(b"probe", b"probe %d" % number)], [now_ms()])
            await send(producer, topic, dict.fromkeys(range(PARTITIONS), batches))
            await asyncio.sleep(_PROBE_SECONDS)

    def note(self, record: ConsumerRecord) -> None:
        partition, number = int(dict(record.headers)["partition"]), int(record.value.split()[1])
        self.seen[partition].setdefault(number, time.monotonic())

    def all_seen(self, number: int) -> bool:
        return all(number in seen for seen in self.seen)

    def longest_pauses(self, numbers: range) -> list[float]:
        """For each partition, the longest time between reading one of these probes and the next."""
        return [np.diff([seen[number] for number in numbers]).max() for seen in self.seen]

    def longest_wait(self, numbers: range) -> float:
        return max(seen[number] - self.sent[number] for seen in self.seen for number in numbers)


def rebalance(lab: Lab) -> list[Table]:
    steady = lab.sizes.rebalance
    probes, periods = asyncio.run(join(lab, steady))
    rows = []
    for name, numbers in periods.items():
        pauses = probes.longest_pauses(numbers)
        each = ", ".join(f"{pause:.1f}" for pause in pauses)
        rows.append([name, seconds(max(pauses)), each, seconds(probes.longest_wait(numbers))])
    title = f"Reading, with {steady.streams:,} streams at {abbreviated(steady.rate)} events a second"
    return [Table(title, ["", "longest pause", "by partition, s", "longest that a record waited"], rows)]


async def join(lab: Lab, steady: Steady) -> tuple[Probes, dict[str, range]]:
    """The probes, and their numbers before the join and during it. In the end every stream's count must be exact."""
    traffic, probes = Traffic(steady), Probes()
    async with caught_up(lab, steady, count=2) as (workers, published):
        async with (
            connection.producer(lab.settings) as producer,
            reading(lab, topics.rejected(workers.prefix), 1, probes.note),
            traffic.flowing(workers),
            alongside(probes.keep_sending(producer, workers.topic)),
        ):
            await workers.rest(_CALM_SECONDS)
            first = len(probes.sent) - 1
            workers.add()
            await workers.ready(all)  # it may be ready with no partitions, and take them in a second rebalance
            while not (await asyncio.to_thread(workers.metrics, slice(-1, None)))["records_total"]:
                await workers.rest(1)
            await workers.rest(steady.seconds)
            last = len(probes.sent) - 1
            await workers.until(lambda: probes.all_seen(last), "the last probe")
        await workers.until(lambda: published.total >= steady.streams * traffic.count, "the last snapshots")
        published.check(steady.streams, traffic.count)
    return probes, {"Two workers": range(first + 1), "A third joins": range(first, last + 1)}
