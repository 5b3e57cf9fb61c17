"""Workers catching up on a full topic: against the peers, against each other, and under a backlog."""

import json
import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial

from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError, Timing, installed, interleaved, megabytes, rates, ratios, say
from benchmarks.peers.harness import RESULT
from benchmarks.sizes import Workload
from benchmarks.workers import PATIENCE_SECONDS, Run, drain
from stream_kde.study.findings import Table
from stream_kde.worker.status import STAGES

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


def backlog(lab: Lab) -> list[Table]:
    rows = []
    for workload in lab.sizes.backlogs:
        runs = [drain(lab, workload) for _ in range(lab.sizes.repeats)]
        rows.append([f"{workload.records:,}", f"{workload.per_record:,}", *rates(runs), _peak_memory(runs)])
    header = ["records waiting", "observations a record", "a second, CPU time", "wall time", "peak memory"]
    return [Table("Short and long backlogs", header, rows)]
