"""A worker under a steady load: how late its snapshots are, and whether its memory grows."""

import asyncio
import contextlib
import itertools
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from aiokafka import AIOKafkaProducer

from benchmarks.lab import Lab
from benchmarks.load import Batches, Load, now_ms, send
from benchmarks.measure import abbreviated, megabytes, say, seconds
from benchmarks.records import text
from benchmarks.records.shapes import PLAIN, Shape
from benchmarks.sizes import Steady, Workload
from benchmarks.worker.workers import Published, Workers, alongside, drain, following
from stream_kde.kafka import connection
from stream_kde.study.findings import Table

TICK_SECONDS = 0.05
_HISTORY = Shape(text.plain, per_record=100)
_SOAK_STAGES = 10
_MADE_AS_SENT = 30_000  # events a second; a faster load is made beforehand, or making it would hold it up
_READY = 1.5  # times the timed part, since the load goes on until that is counted


class Traffic:
    """At each tick every stream gets the same number of events."""

    def __init__(self, steady: Steady) -> None:
        self.steady = steady
        self.each = max(round(steady.rate * TICK_SECONDS / steady.streams), 1)
        self.tick_seconds = self.each * steady.streams / steady.rate
        self.ticks = round(steady.seconds / self.tick_seconds)
        self.due: list[float] = []  # when each tick that has been sent was due
        self.late = 0.0  # the longest that events took to reach the broker
        load = Load(PLAIN, steady.streams, now_ms(), seed=1 + steady.history, partitions=steady.partitions)
        endless = map(load.batches, itertools.repeat(self.each))
        ready = list(itertools.islice(endless, round(self.ticks * _READY) if steady.rate > _MADE_AS_SENT else 0))
        self._batches: Iterator[Batches] = itertools.chain(ready, endless)

    @property
    def count(self) -> int:
        """What each stream has been sent so far."""
        return self.steady.history + self.each * len(self.due)

    @contextlib.asynccontextmanager
    async def flowing(self, workers: Workers) -> AsyncIterator[None]:
        """Send until the block ends."""
        sending = asyncio.Lock()

        async def keep_sending(producer: AIOKafkaProducer) -> None:
            for due, batches in zip(itertools.count(time.monotonic(), self.tick_seconds), self._batches):
                await asyncio.sleep(due - time.monotonic())
                async with sending:
                    self.due.append(due)
                    await send(producer, workers.topic, batches)
                self.late = max(self.late, time.monotonic() - due)

        async with connection.producer(workers.lab.settings) as producer, alongside(keep_sending(producer)):
            yield
            await sending.acquire()  # so that no tick is cut short


@contextlib.asynccontextmanager
async def caught_up(lab: Lab, steady: Steady, count: int = 1) -> AsyncIterator[tuple[Workers, Published]]:
    """Workers that have read the streams' history, and published all of it."""
    history = Workload(steady.streams, steady.streams * steady.history, _HISTORY, steady.partitions)
    with Workers(lab, await lab.fill(history), count) as workers:
        await workers.ready(all)
        async with following(workers) as published:
            await workers.until(lambda: published.total >= history.observations, "the history's snapshots")
            say(f"Sending {steady.rate:,.0f} events a second...")
            yield workers, published


@dataclass(frozen=True)
class Outcome:
    delays: np.ndarray
    late: float  # it is part of the delays
    memory: list[int]  # twice a second
    cores: float
    snapshot_rate: float
    metrics: Counter[str]  # what they grew by


async def run_steady(lab: Lab, steady: Steady, count: int = 1) -> Outcome:
    traffic = Traffic(steady)
    async with caught_up(lab, steady, count) as (workers, published):
        return await under(traffic, workers, published)


async def under(traffic: Traffic, workers: Workers, published: Published) -> Outcome:
    """The load goes on until every timed event is in a snapshot, so that the last of them meet no idle worker."""
    steady, memory = traffic.steady, []
    timed_count = steady.history + traffic.each * traffic.ticks
    before, cpu = workers.metrics(), workers.cpu_seconds()
    async with traffic.flowing(workers):
        started = time.monotonic()
        while len(published.arrivals) < steady.streams or min(published.counts()) < timed_count:
            memory.append(workers.memory())
            await workers.rest(0.5)
        elapsed, cpu = time.monotonic() - started, workers.cpu_seconds() - cpu
    metrics = workers.metrics() - before
    waits = delays(np.array(traffic.due[: traffic.ticks]), traffic.each, published, steady.history)
    return Outcome(waits, traffic.late, memory, cpu / elapsed, metrics["snapshots_total"] / elapsed, metrics)


def delays(due: np.ndarray, each: int, published: Published, history: int = 0) -> np.ndarray:
    """For each stream and tick, the wait for the first snapshot that counts that tick's events.

    It runs from when they were due to be sent, so a producer that falls behind cannot flatter it.
    """
    sent = history + each * np.arange(1, len(due) + 1)
    waits = []
    for arrivals in published.arrivals.values():
        arrived, counts = np.array(arrivals).T
        waits.append(arrived[np.searchsorted(counts, sent)] - due)
    return np.concatenate(waits)


def delay(lab: Lab) -> list[Table]:
    sizes = lab.sizes
    steady = Steady(sizes.single.streams, drain(lab, sizes.single).rate("wall") / 2, sizes.delay_seconds)
    return [delay_table("From event to snapshot, at half of full load", lab, steady)]


def freshness(lab: Lab) -> list[Table]:
    return _on_one_worker_and_two(lab, lab.sizes.freshness)


def sustained(lab: Lab) -> list[Table]:
    return _on_one_worker_and_two(lab, lab.sizes.sustained)


def partitions(lab: Lab) -> list[Table]:
    steady = lab.sizes.freshness
    title = f"From event to snapshot, with {steady.streams:,} streams"
    return [
        delay_table(f"{title} on {count} partitions", lab, replace(steady, partitions=count))
        for count in lab.sizes.partitions
    ]


def _on_one_worker_and_two(lab: Lab, steady: Steady) -> list[Table]:
    title = f"From event to snapshot, with {steady.streams:,} streams for {steady.seconds:.0f} s"
    return [delay_table(title, lab, steady), delay_table(f"{title} on two workers", lab, steady, count=2)]


def delay_table(title: str, lab: Lab, steady: Steady, count: int = 1) -> Table:
    run = asyncio.run(run_steady(lab, steady, count))
    figures = {
        "events a second": abbreviated(steady.rate),
        **dict(zip(("p50", "p99", "longest"), map(seconds, np.quantile(run.delays, [0.5, 0.99, 1])), strict=True)),
        "slowest send": seconds(run.late),
        "worker's CPU": f"{run.cores:.0%}",
        "snapshots a second": abbreviated(run.snapshot_rate),
        "checkpoints": checkpoints(run.metrics),
        "peak memory": megabytes(max(run.memory)),
    }
    return Table(title, list(figures), [list(figures.values())])


def checkpoints(metrics: Counter[str]) -> str:
    """Their number, mean size and mean duration. The metrics know nothing of one that is still being written."""
    finished = metrics["checkpoint_duration_seconds_count"]
    if not finished:
        return "none finished"
    size, duration = metrics["checkpoint_size_bytes_sum"], metrics["checkpoint_duration_seconds_sum"]
    return f"{finished:.0f}, each {megabytes(size / finished)} in {seconds(duration / finished)}"


def soak(lab: Lab) -> list[Table]:
    steady = lab.sizes.soak
    stages = np.array_split(asyncio.run(run_steady(lab, steady)).memory, _SOAK_STAGES)
    header = ["up to", *(f"{steady.seconds * (number + 1) / _SOAK_STAGES:.0f} s" for number in range(_SOAK_STAGES))]
    row = ["peak memory, MB", *(f"{stage.max() / 1e6:.0f}" for stage in stages)]
    return [Table(f"Soak, at {abbreviated(steady.rate)} events a second", header, [row])]
