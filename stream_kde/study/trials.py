"""What the experiments share: the estimators under test, seeded repeats and the paper's error measure."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stream_kde import StreamKDE
from stream_kde.study.findings import Panel, Series
from stream_kde.study.reference import Floats

# The paper's three, in its order, and then the default of this package.
ESTIMATORS: dict[str, dict[str, Any]] = {
    "nonrecursive": {"method": "nonrecursive", "bandwidth": "plugin"},
    "recursive 1": {"bandwidth": "plugin"},
    "recursive 2": {"bandwidth": "plugin", "gamma0": 0.8},
    "auto": {},
}


@dataclass(frozen=True)
class Run:
    """How to run an experiment. `advance` is told of each further share of it that is done."""

    repeats: int
    seed: int = 0
    quick: bool = False
    coriell: Path | None = None
    advance: Callable[[float], None] = lambda share: None

    def repeat(self, case: str, cases: int) -> Iterator[np.random.Generator]:
        """A generator for each repeat of one of an experiment's `cases`. Its seed owes nothing to the other cases."""
        for number in range(self.repeats):
            yield np.random.default_rng([self.seed, zlib.crc32(case.encode()), number])
            self.advance(1 / (cases * self.repeats))


def fit(options: dict[str, Any], values: Floats, covariate: Floats | None = None) -> StreamKDE:
    kde = StreamKDE(**options)
    kde.update(values, covariate=covariate)
    return kde


def densities(x: Floats, values: Floats, covariate: Floats | None = None) -> list[Floats]:
    """Each of the `ESTIMATORS` at `x`, from the same sample."""
    return [fit(options, values, covariate).pdf(x) for options in ESTIMATORS.values()]


def hide(values: Floats, chance_missing: Floats | float, rng: np.random.Generator) -> Floats:
    return np.where(rng.random(values.size) < chance_missing, np.nan, values)


def weighted_error(x: Floats, estimates: Floats, truth: Floats) -> Floats:
    """The integral of (estimate - f)^2 f along the last axis, times 1,000. Its mean over samples is the MWISE."""
    return 1000 * np.asarray(np.trapezoid((estimates - truth) ** 2 * truth, x))


def geometric_mean(ratios: Sequence[float] | Floats) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def agreement(title: str, measure: str, pairs: dict[str, list[tuple[float, float]]]) -> Panel:
    """Each estimator's (printed, measured) pairs, about the line where the two would be equal."""
    every = np.concatenate(list(pairs.values()))
    ends = [every.min(), every.max()]
    series = [Series("equal to the paper", ends, ends, "guide")]
    for name, points in pairs.items():
        series.append(Series(name, [theirs for theirs, _ in points], [ours for _, ours in points], "dots"))
    return Panel(title, series, f"printed {measure}", f"measured {measure}", log=True)
