"""A worker under a steady load: how late its snapshots are, and whether its memory grows."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.lab import Lab
from benchmarks.load import Batches, Load
from benchmarks.measure import abbreviated, megabytes, say, seconds
from benchmarks.workers import Published, Workers, drain, following
from stream_kde.kafka import connection
from stream_kde.study.findings import Table

TICK_SECONDS = 0.05
_SOAK_STAGES = 10
_BATCH_BYTES = 256 * 1024  # one request a tick, so that the producer and the broker take less from the worker's cores
_MADE_AS_SENT = 30_000  # events a second; a faster load is made beforehand, or making it would hold it up


@dataclass(frozen=True)
class Steady:
    rate: float  # events a second, as they were really sent
    delays: np.ndarray
    late: float  # the longest that events took to reach the broker; it is part of their delay
    memory: list[int]  # at each tick
    cores: float
    changelog_rate: float


async def steady(lab: Lab, rate: float, duration: float) -> Steady:
    """Send at a fixed rate, then wait for the snapshots to count every event."""
    streams, topic, prefix = lab.sizes.single.streams, await lab.empty_topic(), lab.new_name("kde")
    each, ticks = max(round(rate * TICK_SECONDS / streams), 1), round(duration / TICK_SECONDS)
    total, memory, late = each * streams * ticks, [], 0.0
    say(f"Sending {rate:,.0f} events a second for {duration:.0f} s...")
    with Workers(lab, topic, prefix) as workers:
        await workers.ready()
        async with (
            following(lab, prefix) as published,
            connection.producer(lab.settings, max_batch_size=_BATCH_BYTES) as producer,
        ):
            load = Load(producer, topic, streams)
            batches: Iterable[Batches] = (load.batches(each) for _ in range(ticks))
            if rate > _MADE_AS_SENT:
                batches = list(batches)
            started, cpu = time.monotonic(), workers.cpu_seconds()
            due = started + TICK_SECONDS * np.arange(ticks)
            for moment, tick in zip(due.tolist(), batches, strict=True):
                await asyncio.sleep(moment - time.monotonic())
                await load.send(tick)
                late = max(late, time.monotonic() - moment)
                memory.append(workers.memory())
            elapsed, cpu = max(time.monotonic() - started, duration), workers.cpu_seconds() - cpu
            changelog = workers.metrics()["checkpoint_size_bytes_sum"]
            await workers.until(lambda: published.total >= total, "the last snapshots")
            published.check(streams, each * ticks)
    return Steady(total / elapsed, delays(due, each, published), late, memory, cpu / elapsed, changelog / elapsed)


def delays(due: np.ndarray, each: int, published: Published) -> np.ndarray:
    """For each stream and tick, the wait for the first snapshot that counts that tick's events.

    It runs from when they were due to be sent, so a producer that falls behind cannot flatter it.
    """
    sent = each * np.arange(1, len(due) + 1)
    waits = []
    for history in published.arrivals.values():
        arrived, counts = np.array(history).T
        waits.append(arrived[np.searchsorted(counts, sent)] - due)
    return np.concatenate(waits)


def delay(lab: Lab) -> list[Table]:
    run = asyncio.run(steady(lab, drain(lab, lab.sizes.single).rate("wall") / 2, lab.sizes.delay_seconds))
    quantiles = map(seconds, np.quantile(run.delays, [0.5, 0.99, 1]))
    header = ["events a second", "p50", "p99", "longest", "slowest send", "worker's CPU", "changelog, a second"]
    row = [abbreviated(run.rate), *quantiles, seconds(run.late), f"{run.cores:.0%}", megabytes(run.changelog_rate)]
    return [Table("From event to snapshot, at half of full load", header, [row])]


def soak(lab: Lab) -> list[Table]:
    duration = lab.sizes.soak_seconds
    run = asyncio.run(steady(lab, lab.sizes.soak_rate, duration))
    stages: Sequence[np.ndarray] = np.array_split(run.memory, _SOAK_STAGES)
    header = ["up to", *(f"{duration * (number + 1) / _SOAK_STAGES:.0f} s" for number in range(_SOAK_STAGES))]
    row = ["peak memory, MB", *(f"{stage.max() / 1e6:.0f}" for stage in stages)]
    return [Table(f"Soak, at {abbreviated(run.rate)} events a second", header, [row])]
