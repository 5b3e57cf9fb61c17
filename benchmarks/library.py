"""`StreamKDE` in one process: against sketches, against a refit, and as a stream grows."""

import multiprocessing
import statistics
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import psutil

from benchmarks.jobs import ARRAY
from benchmarks.lab import Lab
from benchmarks.measure import (
    BenchmarkError,
    Timing,
    installed,
    interleaved,
    median_rate,
    megabytes,
    rates,
    ratios,
    timed,
)
from stream_kde import StreamKDE
from stream_kde.estimator.sketch.histogram import twins
from stream_kde.study.findings import Table, digits

NEW_VALUES = 1000
_GROWN, _FEW_VALUES, _FIRST_READS = 20_000, 20, 20
_REFIT_POINTS = 1024
_STRETCH = 10**6  # the events before a milestone that are timed
_HEADER = ["", "against", "CPU time", "wall time"]

Events = tuple[np.ndarray, np.ndarray | None]


def draw(random: np.random.Generator, size: int, covariate: bool = False) -> Events:
    """Log-normal values. With a covariate, it is correlated with them and makes about 30% go missing."""
    score = random.normal(size=size)
    values = np.exp(3 + score / 2)
    if not covariate:
        return values, None
    cause = 0.8 * score + 0.6 * random.normal(size=size)
    values[random.random(size) < 1 / (1 + np.exp(1 - cause))] = np.nan
    return values, cause


def _feed(kde: StreamKDE, arrays: list[Events]) -> Timing:
    def work() -> None:
        for values, covariate in arrays:
            kde.update(values, covariate=covariate)

    before, timing = kde.count, timed(sum(len(values) for values, _ in arrays), work)
    if kde.count - before != timing.items:
        raise BenchmarkError(f"the estimator counted {kde.count - before:,} of {timing.items:,} values")
    return timing


def _arrays(random: np.random.Generator, total: int, covariate: bool = False) -> list[Events]:
    return [draw(random, ARRAY, covariate) for _ in range(total // ARRAY)]


def _ours(arrays: list[Events], compiled: object) -> Timing:
    with mock.patch.object(twins, "compiled", compiled):
        return _feed(StreamKDE(), arrays)


def _kll(arrays: list[Events]) -> Timing:
    from datasketches import kll_doubles_sketch

    sketch = kll_doubles_sketch(200)
    return timed(ARRAY * len(arrays), lambda: [sketch.update(values) for values, _ in arrays])


def _one_by_one(add: Callable[[float], object], values: list[float]) -> Timing:
    def work() -> None:
        for value in values:
            add(value)

    return timed(len(values), work)


def update(lab: Lab) -> list[Table]:
    """Every run starts from an empty estimator or sketch."""
    sizes, random = lab.sizes, np.random.default_rng(0)
    plain, explained = _arrays(random, sizes.array_values), _arrays(random, sizes.array_values, covariate=True)
    scalars = draw(random, sizes.scalar_values)[0].tolist()
    contenders: dict[str, Callable[[], Timing]] = {
        "arrays": partial(_ours, plain, twins.compiled),
        "arrays with a covariate": partial(_ours, explained, twins.compiled),
        "arrays, no compiler": partial(_ours, plain, None),
        "arrays with a covariate, no compiler": partial(_ours, explained, None),
    }
    pairs = [*((name, "KLL") for name in contenders), ("scalars", "DDSketch")]
    if installed("datasketches"):
        contenders["KLL"] = partial(_kll, plain)
    contenders["scalars"] = lambda: _one_by_one(StreamKDE().update, scalars)
    if installed("ddsketch"):
        from ddsketch import DDSketch

        contenders["DDSketch"] = lambda: _one_by_one(DDSketch().add, scalars)
    runs = interleaved(contenders, sizes.library_repeats)
    compared = [[ours, theirs, *ratios(runs[ours], runs[theirs])] for ours, theirs in pairs if theirs in runs]
    return [
        Table("`update`: how many times faster", _HEADER, compared),
        Table("`update`: values a second", ["", *_HEADER[2:]], [[name, *rates(each)] for name, each in runs.items()]),
    ]


def snapshot(lab: Lab) -> list[Table]:
    """The mean of many reads in a row, so that work which is done only now and then is counted at its true share."""
    if not installed("datasketches"):
        return []
    random, reads = np.random.default_rng(0), lab.sizes.snapshots
    arrays = _arrays(random, lab.sizes.array_values)

    def grown() -> StreamKDE:
        kde = StreamKDE()
        kde.update(draw(random, _GROWN)[0])
        return kde

    def again() -> Timing:
        kde, pieces = grown(), np.split(draw(random, reads * _FEW_VALUES)[0], reads)
        kde.snapshot()

        def work() -> None:
            for values in pieces:
                kde.update(values)
                kde.snapshot()

        return timed(reads, work)

    def first() -> Timing:
        streams = [grown() for _ in range(_FIRST_READS)]
        return timed(len(streams), lambda: [kde.snapshot() for kde in streams])

    ours = {f"{_FEW_VALUES} new values and a snapshot": again, "A stream's first snapshot": first}
    runs, rows = interleaved({**ours, "KLL": partial(_kll, arrays)}, lab.sizes.library_repeats), []
    for name in ours:
        costs = [kll.rate("cpu") / run.rate("cpu") for run, kll in zip(runs[name], runs["KLL"], strict=True)]
        updates = f"{statistics.median(costs):,.0f} ({min(costs):,.0f}–{max(costs):,.0f})"
        rows.append([name, f"{digits(1e3 / median_rate(runs[name], 'cpu'))} ms", updates])
    return [Table(f"Snapshots at n = {_GROWN:,}", ["", "CPU time", "in KLL updates, from an array"], rows)]


def refit(lab: Lab) -> list[Table]:
    """KDEpy is handed its bandwidth, so it is timed for the binning and the FFT alone."""
    if not installed("KDEpy"):
        return []
    from KDEpy import FFTKDE

    random, kde = np.random.default_rng(0), StreamKDE()
    history, _ = draw(random, lab.sizes.refit_values)
    kde.update(history)
    bandwidth = kde.snapshot()["bandwidth"]["value"]

    def ours() -> Timing:
        values, _ = draw(random, NEW_VALUES)
        return timed(1, lambda: (kde.update(values), kde.snapshot()))

    def theirs() -> Timing:
        return timed(1, lambda: FFTKDE(bw=bandwidth).fit(history).evaluate(_REFIT_POINTS))

    runs = interleaved({"stream-kde": ours, "KDEpy": theirs}, 2 * lab.sizes.library_repeats + 1)
    row = [*(f"{digits(1e3 * statistics.median(run.cpu for run in each))} ms" for each in runs.values())]
    title = f"{NEW_VALUES:,} new values and a snapshot, against a refit, at n = {len(history):,}"
    return [Table(title, [*runs, "times faster, CPU", "wall"], [[*row, *ratios(*runs.values())]])]


def growth(lab: Lab) -> list[Table]:
    rows = []
    for covariate in (False, True):
        # A new process, so that its memory is this stream's alone.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows += pool.submit(_grow, lab.sizes.milestones, covariate).result()
    return [Table("As a stream grows", ["covariate", "events", "CPU an event", "stored state", "process memory"], rows)]


def _grow(milestones: tuple[int, ...], covariate: bool) -> list[list[str]]:
    random, kde, rows = np.random.default_rng(0), StreamKDE(), []
    for milestone in milestones:
        costs = []
        while kde.count < milestone:
            costs.append(1 / _feed(kde, _arrays(random, ARRAY, covariate)).rate("cpu"))
        cost = f"{digits(1e9 * statistics.median(costs[-_STRETCH // ARRAY :]))} ns"
        state, memory = f"{len(kde.to_bytes()) / 1e3:.1f} kB", megabytes(psutil.Process().memory_info().rss)
        rows.append(["yes" if covariate else "no", f"{milestone:,}", cost, state, memory])
    return rows
