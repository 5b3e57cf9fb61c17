"""stream-kde against itself: against an earlier revision, and with each compiled function turned off."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np

from benchmarks import jobs, releases
from benchmarks.lab import Lab
from benchmarks.library import draw
from benchmarks.measure import BenchmarkError, Timing, interleaved, ratios, timed
from benchmarks.records.rows import EVENTS_A_SECOND
from benchmarks.worker.workers import drain
from stream_kde import StreamKDE, WindowedKDE
from stream_kde.estimator.sketch.histogram import twins
from stream_kde.formats import spans
from stream_kde.formats.events import Decoder, encode
from stream_kde.settings import Settings
from stream_kde.study.findings import Table
from stream_kde.windows.report import figures_of

_ROUNDS_PER_REPEAT = 5  # the jobs are short
_RECORDS = 100
_EVENTS, _YOUNG, _READS = 60_000, 1500, 20  # in the jobs that are for the compiled loops alone
_APART = 300


def release(lab: Lab) -> list[Table]:
    """BENCHMARK_REVISION names another revision than the first release."""
    revision = os.environ.get("BENCHMARK_REVISION", releases.FIRST_RELEASE)
    earlier, sizes, rows = releases.build(revision, lab.folder), lab.sizes, []
    with _job_runner(lab, {}) as ours, _job_runner(lab, earlier) as theirs:
        for name in ours:
            runs = interleaved({"ours": ours[name], "theirs": theirs[name]}, _ROUNDS_PER_REPEAT * sizes.library_repeats)
            rows.append([f"library: {name}", *ratios(*runs.values())])
    for workload in (sizes.single, sizes.many, sizes.arrays):
        contenders = {"ours": partial(drain, lab, workload), "theirs": partial(drain, lab, workload, variables=earlier)}
        name = f"worker: {workload.streams:,} streams, {workload.shape.per_record:,} a record"
        rows.append([name, *ratios(*interleaved(contenders, sizes.repeats).values())])
    return [Table(f"How many times faster than {revision}", ["", "CPU time", "wall time"], rows)]


@contextlib.contextmanager
def _job_runner(lab: Lab, variables: dict[str, str]) -> Iterator[dict[str, Callable[[], Timing]]]:
    command = [sys.executable, "-P", jobs.__file__, str(lab.sizes.array_values), str(lab.sizes.scalar_values)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=os.environ | variables
    ) as child:

        def run(name: str) -> Timing:
            print(name, file=child.stdin, flush=True)
            return Timing(1, *json.loads(child.stdout.readline()))

        yield {name: partial(run, name) for name in json.loads(child.stdout.readline())}


def compiled(lab: Lab) -> list[Table]:
    """Each function's gain on a whole job, beside the same job with that one function in Python."""
    if twins.compiled is None or spans.compiled is None:
        raise BenchmarkError("the compiled modules are not in use")
    rounds = _ROUNDS_PER_REPEAT * lab.sizes.library_repeats
    work = _jobs_for_twins(lab.sizes.array_values // 4)
    loops = {name: twin for name, twin in vars(twins.compiled).items() if not name.startswith("_")}

    def gain(job: Callable[[], object], turned_off: contextlib.AbstractContextManager) -> str:
        def without() -> Timing:
            with turned_off:
                return timed(1, job)

        return ratios(*interleaved({"with": partial(timed, 1, job), "without": without}, rounds).values())[0]

    rows = []
    for name, job in work.items():
        for twin in _called_by(job, loops):
            others = SimpleNamespace(**{key: other for key, other in loops.items() if key != twin})
            rows.append([f"`{twin}`", name, gain(job, mock.patch.object(twins, "compiled", others))])
    records = [encode(values) for values in np.random.default_rng(0).lognormal(size=(_RECORDS, 1000))]
    scanning = gain(
        lambda: Decoder(Settings().events).decode([b"stream"] * _RECORDS, records),
        mock.patch.object(spans, "compiled", None),
    )
    return [
        Table("How many times faster each compiled loop makes a job", ["", "job", "CPU time"], sorted(rows)),
        Table("The same for the columnar reader", ["", "decoding records of 1,000"], [["`_scan`", scanning]]),
    ]


def _jobs_for_twins(array_values: int) -> dict[str, Callable[[], object]]:
    """With those that the first release cannot do."""
    random, young = np.random.default_rng(0), StreamKDE()
    values, cause = draw(random, _EVENTS, covariate=True)
    several = {"cause": cause, "other": random.choice(["a", "b", "c"], _EVENTS)}
    young.update(values[:_YOUNG] + _APART * (np.arange(_YOUNG) % 2))  # two modes, which take more points to draw

    def windows() -> None:
        windowed = WindowedKDE("1m")
        windowed.update(values, time=np.arange(_EVENTS) / EVENTS_A_SECOND)
        for window in windowed._timeline.windows():
            figures_of(window.tally)
        windowed.between()

    def two_covariates() -> None:
        kde = StreamKDE()
        kde.update(values, covariate=several)
        kde.snapshot()

    shared = {name: job for name, job in jobs.jobs(array_values, scalar_values=0).items() if name != "scalars"}
    return shared | {
        f"a snapshot at n = {_YOUNG:,}": lambda: [young.snapshot() for _ in range(_READS)],
        "two covariates": two_covariates,
        "windows": windows,
    }


def _called_by(job: Callable[[], object], loops: dict[str, Callable[..., object]]) -> list[str]:
    spies = {name: mock.Mock(wraps=twin) for name, twin in loops.items()}
    with mock.patch.object(twins, "compiled", SimpleNamespace(**spies)):
        job()
    return [name for name, spy in spies.items() if spy.called]
