"""CPU time to take in new values: the recursion's update against a refit from the whole sample."""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from stream_kde import StreamKDE
from stream_kde.study import printed
from stream_kde.study.findings import Findings, Panel, Series, Table, digits
from stream_kde.study.reference import Floats, advance
from stream_kde.study.trials import ESTIMATORS, Run, fit

GRID = np.linspace(-4.5, 4.5, 500)
NEW_VALUES = 1000  # or, as in the paper, half of a small sample
SIZES = (*printed.SIZES, 10**4, 10**5, 10**6, 10**7)
LARGEST_QUICK = 10**5
LARGEST_PLAIN = 10**4  # the plain refit costs seconds beyond this
TIMINGS = 5


def update_against_refit(run: Run) -> Findings:
    sizes = [size for size in SIZES if size <= LARGEST_QUICK or not run.quick]
    rows, times = [], []
    for size in sizes:
        values = np.random.default_rng([run.seed, size]).normal(size=size)
        old = size - min(size // 2, NEW_VALUES)
        update, refit = _stream_times(values, old)
        times.append((update, refit))
        plain = f"{_plain_ratio(values, old):.1f}" if size <= LARGEST_PLAIN else ""
        theirs = printed.CPU_SECONDS.get(size)
        ratios = f"{refit / update:.1f}", plain, f"({theirs[1] / theirs[0]:.1f})" if theirs else ""
        rows.append([f"{size:,}", f"{size - old:,}", digits(update), digits(refit), *ratios])
        run.advance(1 / len(sizes))

    header = ["n", "new values", "update, ms", "refit, ms", "refit / update", "the same, plain formula", "printed"]
    note = (
        f"CPU time, median of {TIMINGS}. Update: recursive 1 takes the new values. Refit: nonrecursive takes all n. "
        "Both then choose a bandwidth and give 500 points. The plain formula adds one kernel to 500 points for each "
        "value, with the bandwidth given."
    )
    updates, refits = np.array(times).T
    series = [Series("refit, nonrecursive", sizes, refits), Series("update, recursive 1", sizes, updates)]
    panel = Panel("the cost of a fresh estimate", series, "values in all", "CPU time, ms", log=True)
    return Findings([Table("Update against refit", header, rows, note)], [[panel]])


def _stream_times(values: Floats, old: int) -> tuple[float, float]:
    def update(kde: StreamKDE) -> None:
        kde.update(values[old:])
        kde.pdf(GRID)

    before = fit(ESTIMATORS["recursive 1"], values[:old])
    updates = [_milliseconds(partial(update, before.copy())) for _ in range(TIMINGS)]
    refits = [_milliseconds(lambda: fit(ESTIMATORS["nonrecursive"], values).pdf(GRID)) for _ in range(TIMINGS)]
    return statistics.median(updates), statistics.median(refits)


def _plain_ratio(values: Floats, old: int) -> float:
    """With one bandwidth and gamma0 = 1 the recursion from the start is the refit, so the same code times both."""

    def add_from(start: int) -> None:
        density = np.zeros(GRID.size)
        for number, value in enumerate(values[start:], start + 1):
            density = advance(density, GRID, number, value, chance=1.0, h=0.3, gamma0=1.0)

    return statistics.median(
        _milliseconds(partial(add_from, 0)) / _milliseconds(partial(add_from, old)) for _ in range(TIMINGS)
    )


def _milliseconds(work: Callable[[], object]) -> float:
    """The CPU time of `work`, or one tick of the clock if that is more."""
    started = time.thread_time()
    work()
    return 1000 * max(time.thread_time() - started, time.get_clock_info("thread_time").resolution)
