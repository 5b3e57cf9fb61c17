"""The whole worker on each shape of record, on 100 streams. records/decoding.py compares the decoding alone."""

from collections.abc import Callable, Mapping
from functools import partial

from benchmarks.lab import Lab
from benchmarks.measure import Timing, comparison, installed, interleaved, say
from benchmarks.peers.readers import READERS
from benchmarks.peers.running import loop
from benchmarks.records.shapes import ARRAY_LENGTH, ARRAY_SHAPES, FIELD_SHAPES, FORMAT_SHAPES, STREAMS, Shape
from benchmarks.sizes import Workload
from benchmarks.worker.workers import drain
from stream_kde.study.findings import Table


def arrays(lab: Lab) -> list[Table]:
    workloads = _workloads(lab, ARRAY_SHAPES)
    contenders = {name: partial(drain, lab, each) for name, each in {"default": lab.sizes.arrays, **workloads}.items()}
    runs = interleaved(contenders, lab.sizes.shape_repeats)
    for workload in {workload.with_defaults for workload in workloads.values()} - {lab.sizes.arrays}:
        lab.discard(workload)
    pairs = {name: (runs[name], runs["default"]) for name in workloads}
    return [comparison(f"The worker on records of {ARRAY_LENGTH:,}", "the default", pairs)]


def fields(lab: Lab) -> list[Table]:
    pairs = {
        name: _pair(lab, name, workload, partial(drain, lab, workload.with_defaults))
        for name, workload in _workloads(lab, FIELD_SHAPES).items()
    }
    return [comparison("The worker on single events", "those fields ignored", pairs)]


def formats(lab: Lab) -> list[Table]:
    pairs = {
        name: _pair(lab, name, workload, partial(loop, lab, workload, name))
        for name, workload in _workloads(lab, FORMAT_SHAPES).items()
        if installed("datasketches") and installed(READERS[name][0])
    }
    return [comparison("The worker on other formats", "a confluent-kafka loop", pairs)]


def _workloads(lab: Lab, shapes: Mapping[str, Shape]) -> dict[str, Workload]:
    return {name: Workload(STREAMS, size, shapes[name]) for name, size in lab.sizes.shapes.items() if name in shapes}


def _pair(lab: Lab, name: str, workload: Workload, theirs: Callable[[], Timing]) -> tuple[list[Timing], list[Timing]]:
    say(f"{name}...")
    runs = interleaved({"ours": partial(drain, lab, workload), "theirs": theirs}, lab.sizes.shape_repeats)
    lab.discard(workload)
    return runs["ours"], runs["theirs"]
