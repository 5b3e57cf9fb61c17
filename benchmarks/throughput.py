"""Workers catching up on a full topic: against the peers, with many streams, in pairs, and under a backlog."""

import asyncio
import json
import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial

from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError, Timing, installed, interleaved, megabytes, rates, ratios, say, seconds
from benchmarks.peers.harness import RESULT
from benchmarks.sizes import Workload
from benchmarks.workers import PATIENCE_SECONDS, Run, Workers, drain, until_done
from stream_kde.study.findings import Table
from stream_kde.web.status import STAGES

BARE, QUIX, FAUST = "bare aiokafka `getmany`", "Quix Streams", "per-event Faust agent"
SINGLE, PAIR = "single events", "two workers"


def peer(lab: Lab, name: str, workload: Workload) -> Timing:
    topic, group = lab.topic(workload), lab.new_name(name)
    child = lab.start(
        f"benchmarks.peers.{name}", lab.settings.broker, topic, group, workload.records, lab.folder / group
    )
    deadline = time.monotonic() + PATIENCE_SECONDS
    while RESULT not in child.output() and child.running and time.monotonic() < deadline:
        time.sleep(0.1)
    child.kill()
    if not (result := child.output().partition(RESULT)[2]):
        raise BenchmarkError(f"{name} did not finish:\n{child.last_lines()}")
    timing = Timing(**json.loads(result.splitlines()[0]))
    if timing.items != workload.records:
        raise BenchmarkError(f"{name} counted {timing.items:,} of {workload.records:,} events")
    say(f"{name}: {timing.wall:.1f} s, {timing.cpu:.1f} s of CPU")
    return timing


def throughput(lab: Lab) -> list[Table]:
    sizes = lab.sizes
    arrays, many = f"records of {sizes.arrays.per_record:,}", f"{sizes.many.streams:,} streams"
    contenders: dict[str, Callable[[], Timing]] = {
        BARE: partial(peer, lab, "bare", sizes.single),
        SINGLE: partial(drain, lab, sizes.single),
        PAIR: partial(drain, lab, sizes.single, count=2),
        many: partial(drain, lab, sizes.many),
        arrays: partial(drain, lab, sizes.arrays),
        FAUST: partial(peer, lab, "faust_agent", sizes.faust),
    }
    if installed("quixstreams"):
        contenders[QUIX] = partial(peer, lab, "quix", sizes.quix)
    runs = interleaved(contenders, sizes.repeats)
    pairs = [(SINGLE, BARE), (SINGLE, QUIX), (SINGLE, FAUST), (arrays, SINGLE), (many, SINGLE), (PAIR, SINGLE)]
    return [
        Table(
            "Worker: how many times faster",
            ["stream-kde", "against", "CPU time", "wall time"],
            [[ours, theirs, *ratios(runs[ours], runs[theirs])] for ours, theirs in pairs if theirs in runs],
        ),
        Table(
            "Worker: observations a second",
            ["", "observations", "CPU time", "wall time", "peak memory"],
            [[name, f"{each[0].items:,}", *rates(each), _peak_memory(each)] for name, each in runs.items()],
        ),
        Table(
            "Worker: where the CPU time goes",
            ["", *STAGES, "Kafka client and the rest"],
            [[name, *_stages(runs[name])] for name in (SINGLE, many, arrays)],
        ),
    ]


def _peak_memory(runs: Sequence[Timing]) -> str:
    peaks = [run.peak_memory for run in runs if isinstance(run, Run)]
    return megabytes(max(peaks)) if peaks else ""


def _stages(runs: Sequence[Run]) -> list[str]:
    shares = [statistics.median(run.metrics[f"{stage}_cpu"] / run.cpu for run in runs) for stage in STAGES]
    return [f"{share:.0%}" for share in (*shares, 1 - sum(shares))]


def streams(lab: Lab) -> list[Table]:
    usual = drain(lab, lab.sizes.single)
    columns = [_crowd(lab, workload, usual) for workload in lab.sizes.crowds]
    header = ["", *(f"{workload.streams:,} streams of {workload.per_stream:,}" for workload in lab.sizes.crowds)]
    return [Table("Many streams", header, [[name, *(column[name] for column in columns)] for name in columns[0]])]


def _crowd(lab: Lab, workload: Workload, usual: Run) -> dict[str, str]:
    topic, prefix = lab.topic(workload), lab.new_name("kde")
    with Workers(lab, topic, prefix) as workers:
        run = asyncio.run(until_done(lab, workers, prefix, topic, workload))
        workers.stop()
    with Workers(lab, topic, prefix) as workers:
        recovery = asyncio.run(_recover(workers, workload))
    return {
        "Observations a second, CPU / wall": " / ".join(rates([run])),
        f"Against {lab.sizes.single.streams} streams, CPU / wall": " / ".join(ratios([run], [usual])),
        "Peak memory": megabytes(run.peak_memory),
        "Changelog, a second": megabytes(run.metrics["checkpoint_size_bytes_sum"] / run.wall),
        "Snapshots a second": f"{run.metrics['snapshots_total'] / run.wall:.0f}",
        "Recovery, CPU / wall": f"{seconds(recovery.cpu)} / {seconds(recovery.wall)}",
        "Peak memory in recovery": megabytes(recovery.peak_memory),
    }


async def _recover(workers: Workers, workload: Workload) -> Run:
    """From the start of the process until it is ready, with every stream restored."""
    started = time.monotonic()
    await workers.ready()
    wall, cpu = time.monotonic() - started, workers.cpu_seconds()
    metrics = workers.metrics()
    if (metrics["streams"], metrics["observations_total"]) != (workload.streams, 0):
        raise BenchmarkError(
            f"recovered {metrics['streams']:.0f} of {workload.streams} streams, "
            f"and read {metrics['observations_total']:.0f} events again"
        )
    return Run(workload.streams, wall, cpu, workers.peak_memory, metrics)


def backlog(lab: Lab) -> list[Table]:
    rows = [
        [f"{workload.records:,}", f"{workload.per_record:,}", megabytes(drain(lab, workload).peak_memory)]
        for workload in lab.sizes.backlogs
    ]
    return [Table("Memory under a backlog", ["records waiting", "observations a record", "peak memory"], rows)]
