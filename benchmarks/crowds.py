"""One worker with very many streams: catching up, answering scrapes meanwhile, and recovering after a restart."""

import asyncio
import time

from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError, Timing, megabytes, rates, seconds
from benchmarks.sizes import Workload
from benchmarks.workers import Workers, following, until_done
from stream_kde.study.findings import Table

_SCRAPE_SECONDS = 1
_PUBLISHING_SECONDS = 5

Figures = dict[str, str]


def streams(lab: Lab) -> list[Table]:
    columns = {
        f"{workload.streams:,} streams of {workload.per_stream:,} events": _crowd(lab, workload)
        for workload in lab.sizes.crowds
    }
    rows = [[name, *(column[name] for column in columns.values())] for name in next(iter(columns.values()))]
    return [Table("Many streams", ["", *columns], rows)]


def _crowd(lab: Lab, workload: Workload) -> Figures:
    topic, prefix = lab.topic(workload), lab.new_name("kde")
    with Workers(lab, topic, prefix) as workers:
        figures = asyncio.run(_catch_up(lab, workers, prefix, topic, workload))
        workers.stop()
    with Workers(lab, topic, prefix) as workers:
        return figures | asyncio.run(_recover(lab, workers, prefix, workload))


async def _catch_up(lab: Lab, workers: Workers, prefix: str, topic: str, workload: Workload) -> Figures:
    run, (reading, slowest) = await asyncio.gather(
        until_done(lab, workers, prefix, topic, workload), _scrape_until_read(workers, workload)
    )
    return {
        "Events a second until all are read, CPU / wall": " / ".join(rates([reading])),
        "Events a second until all are saved, CPU / wall": " / ".join(rates([run])),
        "Peak memory": megabytes(run.peak_memory),
        "Slowest `/metrics` while reading": seconds(slowest),
        "Changelog, a second": megabytes(run.metrics["checkpoint_size_bytes_sum"] / run.wall),
    }


async def _scrape_until_read(workers: Workers, workload: Workload) -> tuple[Timing, float]:
    await workers.ready()
    started, cpu, slowest = time.monotonic(), workers.cpu_seconds(), 0.0
    while True:
        await asyncio.sleep(_SCRAPE_SECONDS)
        asked = time.monotonic()
        metrics = await asyncio.to_thread(workers.metrics)
        slowest = max(slowest, time.monotonic() - asked)
        if metrics["observations_total"] >= workload.observations:
            return Timing(workload.observations, time.monotonic() - started, workers.cpu_seconds() - cpu), slowest


async def _recover(lab: Lab, workers: Workers, prefix: str, workload: Workload) -> Figures:
    """From the start of the process until it is ready. It then publishes its streams again, which checks them."""
    started = time.monotonic()
    await workers.ready()
    wall, cpu = time.monotonic() - started, workers.cpu_seconds()
    async with following(lab, prefix, start="latest") as published:
        await asyncio.sleep(_PUBLISHING_SECONDS)
    counts = {count for history in published.arrivals.values() for _, count in history}
    if (held := workers.metrics()["streams"]) != workload.streams or counts != {workload.per_stream}:
        raise BenchmarkError(f"recovered {held:.0f} streams with the counts {sorted(counts)[:5]}, from {workload}")
    return {
        "Recovery, CPU / wall": f"{seconds(cpu)} / {seconds(wall)}",
        "Peak memory in recovery": megabytes(workers.peak_memory),
        "Snapshots a second, with nothing to read": f"{len(published.arrivals) / _PUBLISHING_SECONDS:.0f}",
    }
