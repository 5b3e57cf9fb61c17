"""Timing contenders in turn, and wording the results."""

import importlib.util
import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from stream_kde.study.findings import Table, digits

Result = TypeVar("Result")


class BenchmarkError(Exception):
    """A run failed or counted wrongly, so that its time means nothing."""


@dataclass(frozen=True)
class Timing:
    items: int
    wall: float
    cpu: float

    def rate(self, clock: str) -> float:
        """Items a second, by the clock "cpu" or "wall"."""
        return self.items / getattr(self, clock)


def timed(items: int, work: Callable[[], object]) -> Timing:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    return Timing(items, time.perf_counter() - wall, time.process_time() - cpu)


def interleaved(contenders: Mapping[str, Callable[[], Result]], repeats: int) -> dict[str, list[Result]]:
    """Each round runs every contender once, so that a slow spell of the machine hits them alike."""
    results: dict[str, list[Result]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, run in contenders.items():
            results[name].append(run())
    return results


def installed(module: str) -> bool:
    if not (found := importlib.util.find_spec(module) is not None):
        say(f"Skipping {module}, which is not installed. The bench extra has it.")
    return found


def say(progress: str) -> None:
    print(progress, file=sys.stderr, flush=True)


def median_rate(runs: Sequence[Timing], clock: str) -> float:
    return statistics.median(run.rate(clock) for run in runs)


def rates(runs: Sequence[Timing]) -> list[str]:
    """The median rates in CPU time and in wall time."""
    return [abbreviated(median_rate(runs, clock)) for clock in ("cpu", "wall")]


def ratios(ours: Sequence[Timing], theirs: Sequence[Timing]) -> list[str]:
    """How many times faster, in CPU time and in wall time: the median over the rounds, and the range."""
    return [
        spread([one.rate(clock) / other.rate(clock) for one, other in zip(ours, theirs, strict=True)])
        for clock in ("cpu", "wall")
    ]


def comparison(title: str, theirs: str, pairs: Mapping[str, tuple[Sequence[Timing], Sequence[Timing]]]) -> Table:
    """A row for each pair of our runs and theirs."""
    rows = [[name, *ratios(*pair), *(rates(runs)[0] for runs in pair)] for name, pair in pairs.items()]
    header = ["", "times as fast, CPU", "wall", "observations a CPU second", f"the same, {theirs}"]
    return Table(f"{title}, against {theirs}", header, rows)


def spread(figures: Sequence[float]) -> str:
    middle = f"{digits(statistics.median(figures))}×"
    return middle if len(figures) == 1 else f"{middle} ({digits(min(figures))}–{digits(max(figures))})"


def abbreviated(figure: float) -> str:
    for unit, size in (("M", 1e6), ("k", 1e3)):
        if figure >= size:
            return f"{digits(figure / size)} {unit}"
    return digits(figure)


def megabytes(size: float) -> str:
    return f"{digits(size / 1e6)} MB"


def seconds(duration: float) -> str:
    return f"{digits(duration)} s"
