"""One worker with very many streams: catching up, answering scrapes meanwhile, and recovering after a restart."""

import asyncio
import time

from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError, Timing, megabytes, rates, say, seconds
from benchmarks.sizes import Workload
from benchmarks.worker.workers import Workers, following, saving
from stream_kde.study.findings import Table

_SCRAPE_SECONDS = 1
_PUBLISHING_SECONDS = 5
_PUBLISHED_SHARE = 0.25  # of the streams, which must have a snapshot of all their events before the run ends

Figures = dict[str, str]


def streams(lab: Lab) -> list[Table]:
    return [_crowd(lab, lab.sizes.many)]


def memory(lab: Lab) -> list[Table]:
    table = _crowd(lab, lab.sizes.crowd)
    lab.discard(lab.sizes.crowd)
    return [table]


def _crowd(lab: Lab, workload: Workload) -> Table:
    with Workers(lab, lab.topic(workload)) as workers:
        figures = asyncio.run(_catch_up(workers, workload))
        workers.stop()
    with Workers(lab, workers.topic, prefix=workers.prefix) as workers:
        figures |= asyncio.run(_recover(workers, workload))
    title = f"{workload.streams:,} streams of {workload.per_stream:,} events, {workload.shape.per_record} a record"
    return Table(title, ["", "one worker"], list(figures.items()))


async def _catch_up(workers: Workers, workload: Workload) -> Figures:
    await workers.ready()
    started, cpu, slowest, read = time.monotonic(), workers.cpu_seconds(), 0.0, 0.0

    def so_far(what: str) -> Timing:
        timing = Timing(workload.observations, time.monotonic() - started, workers.cpu_seconds() - cpu)
        say(f"{what} after {timing.wall:.0f} s, with a peak of {megabytes(workers.peak_memory)}")
        return timing

    async with following(workers) as published, saving(workers) as saved:
        while read < workload.observations:
            await workers.rest(_SCRAPE_SECONDS)
            asked = time.monotonic()
            read = (await asyncio.to_thread(workers.metrics))["observations_total"]
            slowest = max(slowest, time.monotonic() - asked)
        reading = so_far("All are read")
        await workers.until(lambda: saved.records >= workload.records, "the last checkpoint")
        run, changelog = so_far("All are saved"), workers.metrics()["checkpoint_size_bytes_sum"]
        while (whole := published.counts()[workload.per_stream]) < _PUBLISHED_SHARE * workload.streams:
            await workers.rest(_SCRAPE_SECONDS)
    return {
        "Events a second until all are read, CPU / wall": " / ".join(rates([reading])),
        "Events a second until all are saved, CPU / wall": " / ".join(rates([run])),
        "Peak memory": megabytes(workers.peak_memory),
        "Packed streams in a temporary file": megabytes(workers.metrics()["packed_bytes_in_file"]),
        "Streams published in full by then": f"{whole:,}",
        "Slowest `/metrics` while reading": seconds(slowest),
        "Changelog, a second": megabytes(changelog / run.wall),
    }


async def _recover(workers: Workers, workload: Workload) -> Figures:
    """From the start of the process until it is ready. It then publishes its streams again, which checks them."""
    started = time.monotonic()
    await workers.ready()
    wall, cpu = time.monotonic() - started, workers.cpu_seconds()
    async with following(workers, start="latest") as published:
        await workers.rest(_PUBLISHING_SECONDS)
    counts = set(published.counts())
    if (held := workers.metrics()["streams"]) != workload.streams or counts != {workload.per_stream}:
        raise BenchmarkError(f"recovered {held:.0f} streams with the counts {sorted(counts)[:5]}, from {workload}")
    return {
        "Recovery, CPU / wall": f"{seconds(cpu)} / {seconds(wall)}",
        "Peak memory in recovery": megabytes(workers.peak_memory),
        "Snapshots a second, with nothing to read": f"{len(published.arrivals) / _PUBLISHING_SECONDS:.0f}",
    }
