"""Workers catching up on a full topic: against the peers, against each other, with windows, and under a backlog."""

import statistics
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from benchmarks.lab import Lab
from benchmarks.measure import Timing, installed, interleaved, megabytes, rates, ratios
from benchmarks.peers.running import kafka_streams, loop
from benchmarks.records.rows import EVENTS_A_SECOND
from benchmarks.worker.workers import Run, drain
from stream_kde.study.findings import Table
from stream_kde.worker.status import STAGES

OURS, SINGLE, OFF = "stream-kde", "single events", "windows off"
_WINDOWS = {
    OFF: {},
    f"one-minute windows, of {60 * EVENTS_A_SECOND:,} events": {"STREAM_KDE_WINDOWS_SIZE": "1m"},
}

Runs = Mapping[str, Sequence[Timing]]


def throughput(lab: Lab) -> list[Table]:
    sizes = lab.sizes
    with kafka_streams(lab, sizes.single) as warm:
        contenders: dict[str, Callable[[], Timing]] = {}
        if installed("datasketches"):
            contenders["confluent-kafka loop"] = partial(loop, lab, sizes.single)
        contenders |= {OURS: partial(drain, lab, sizes.single), "Kafka Streams": warm}
        runs = interleaved(contenders, sizes.repeats)
    rows = [[name, *ratios(runs[OURS], each)] for name, each in runs.items() if name != OURS]
    title = f"Single events on {sizes.single.streams} streams: how many times faster the worker is"
    return [Table(title, ["against", "CPU time", "wall time"], rows), _rates(runs), _stages({OURS: runs[OURS]})]


def scaling(lab: Lab) -> list[Table]:
    sizes = lab.sizes
    alone = {
        SINGLE: sizes.single,
        f"{sizes.many.streams:,} streams": sizes.many,
        f"records of {sizes.arrays.shape.per_record:,}": sizes.arrays,
    }
    contenders = {name: partial(drain, lab, workload) for name, workload in alone.items()}
    runs = interleaved(contenders | {"two workers": partial(drain, lab, sizes.single, count=2)}, sizes.repeats)
    return [_against(SINGLE, runs), _rates(runs), _stages({name: runs[name] for name in alone})]


def windows(lab: Lab) -> list[Table]:
    contenders = {name: partial(drain, lab, lab.sizes.single, variables=each) for name, each in _WINDOWS.items()}
    runs = interleaved(contenders, lab.sizes.repeats)
    return [_against(OFF, runs), _rates(runs)]


def backlog(lab: Lab) -> list[Table]:
    rows = []
    for workload in lab.sizes.backlogs:
        runs = [drain(lab, workload) for _ in range(lab.sizes.repeats)]
        rows.append([f"{workload.records:,}", f"{workload.shape.per_record:,}", *rates(runs), _peak_memory(runs)])
    header = ["records waiting", "observations a record", "a second, CPU time", "wall time", "peak memory"]
    return [Table("Short and long backlogs", header, rows)]


def _against(baseline: str, runs: Runs) -> Table:
    rows = [[name, *ratios(each, runs[baseline])] for name, each in runs.items() if name != baseline]
    return Table(f"How many times as fast as {baseline}", ["", "CPU time", "wall time"], rows)


def _rates(runs: Runs) -> Table:
    rows = [[name, f"{each[0].items:,}", *rates(each), _peak_memory(each)] for name, each in runs.items()]
    return Table("Observations a second", ["", "observations", "CPU time", "wall time", "peak memory"], rows)


def _peak_memory(runs: Sequence[Timing]) -> str:
    peaks = [run.peak_memory for run in runs if isinstance(run, Run)]
    return megabytes(max(peaks)) if peaks else ""


def _stages(runs: Mapping[str, Sequence[Run]]) -> Table:
    rows = []
    for name, each in runs.items():
        shares = [statistics.median(run.metrics[f"{stage}_cpu"] / run.cpu for run in each) for stage in STAGES]
        rows.append([name, *(f"{share:.0%}" for share in (*shares, 1 - sum(shares)))])
    return Table("Where the worker's CPU time goes", ["", *STAGES, "Kafka client and the rest"], rows)
