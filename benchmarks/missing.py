"""How well missing and censored values are corrected, and at what cost: python -m benchmarks.missing"""

import argparse
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

from stream_kde import StreamKDE

EVENTS = 50_000
LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
LAW = stats.lognorm(1, scale=55)
TIMED_EVENTS = 500_000

Random = np.random.Generator


class Cause(NamedTuple):
    score: np.ndarray  # which the values follow, and which sets their chance of being observed
    covariate: Any


def levelling(score: np.ndarray) -> np.ndarray:
    return 0.05 + 0.9 * expit(-1.5 * score)


def numbers(count: int, size: int = EVENTS) -> Callable[[Random], Cause]:
    def draw(rng: Random) -> Cause:
        columns = rng.standard_normal((count, size))
        return Cause(columns.sum(axis=0) / np.sqrt(count), dict(enumerate(columns)))

    return draw


def hosts(count: int) -> Callable[[Random], Cause]:
    def draw(rng: Random) -> Cause:
        host = rng.integers(0, count, EVENTS)
        return Cause(rng.standard_normal(count)[host], host)

    return draw


def mixed(rng: Random) -> Cause:
    (score, host), load = hosts(200)(rng), rng.standard_normal(EVENTS)
    return Cause((score + load) / np.sqrt(2), {"host": host.astype(str), "load": load, "noise": rng.random(EVENTS)})


def product(rng: Random) -> Cause:
    first, second = rng.standard_normal((2, EVENTS))
    return Cause(first * second, {"first": first, "second": second})


MISSING = {
    "One number": (numbers(1), levelling),
    "Two numbers": (numbers(2), levelling),
    "Six numbers": (numbers(6), levelling),
    "Sixteen numbers": (numbers(16), levelling),
    "Four numbers, probit link": (numbers(4), lambda score: 0.1 + 0.85 * ndtr(-1.2 * score)),
    "Six numbers, a threshold on their sum": (numbers(6), lambda score: np.where(score > 0.5, 0.2, 0.9)),
    "Two numbers that act only as a product": (product, levelling),
    "200 hosts, a number and an irrelevant one": (mixed, levelling),
    "200 hosts, sent as whole numbers": (hosts(200), levelling),
}
# The ranks of the limits from below and from above, of which each event has one; and the quantiles that are scored.
CENSORED = {
    "One timeout at p95": ([0], [0.95], [0.5, 0.9]),
    "Deadlines at p70, p95 and p99.99": ([0], [0.7, 0.95, 0.9999], [0.5, 0.9, 0.99]),
    "Detection limits at p5 and p30": ([0.05, 0.3], [1], [0.1, 0.5, 0.9]),
    "Both of the last two": ([0.05, 0.3], [0.7, 0.95, 0.9999], [0.1, 0.5, 0.9, 0.99]),
}


def fitted(values: np.ndarray, half_life: float | None = None, **columns: Any) -> StreamKDE:
    kde = StreamKDE(half_life=half_life)
    kde.update(values, **columns)
    return kde


def coverage(kde: StreamKDE, at: np.ndarray, density: np.ndarray) -> float:
    low, high = kde.band(at)
    return float(np.mean((low <= density) & (density <= high)))


def missing_figures(rng: Random, draw: Callable[[Random], Cause], chance: Callable[[Any], Any]) -> list[float]:
    score, covariate = draw(rng)
    values, seen = 0.8 * score + 0.6 * rng.standard_normal(EVENTS), rng.random(EVENTS) < chance(score)
    ways = {"covariate": covariate}, {"propensity": chance(score)}, {}
    kdes = [fitted(values, observed=seen, **way) for way in ways]
    errors = [np.abs(np.sort(values).searchsorted(kde.quantile(LEVELS)) / EVENTS - LEVELS).max() for kde in kdes]
    at = np.quantile(values, np.linspace(0.05, 0.95, 19))
    return [*errors, coverage(kdes[0], at, stats.norm.pdf(at[:, None], 0.8 * score, 0.6).mean(axis=1))]


def censored_figures(rng: Random, lows: list[float], highs: list[float], levels: list[float], all_else: bool) -> list:
    """`all_else` adds values that go missing by two covariates, sampling weights, a half-life and a merge."""
    score, covariate = numbers(2, 2 * EVENTS)(rng)
    values = LAW.ppf(ndtr(0.8 * score + 0.6 * rng.standard_normal(score.size)))
    low, high = (rng.choice(LAW.ppf(ranks), score.size) for ranks in (lows, highs))
    recorded, sides = values.clip(low, high), (values > high) * 1 - (values < low)
    if all_else:
        weight = np.where(score > 0, 1, 3)
        columns = {"observed": rng.random(score.size) < 0.3 + 0.7 * expit(-score), "censored": sides, "weight": weight}
        kde = StreamKDE(half_life=EVENTS)
        for half in np.array_split((rng.random(score.size) < 1 / weight).nonzero()[0], 2):
            own = {name: column[half] for name, column in columns.items()}
            kde.merge(fitted(recorded[half], EVENTS, covariate={k: z[half] for k, z in covariate.items()}, **own))
    else:
        kde = fitted(recorded, censored=sides)
    truth, at = np.quantile(values, levels), LAW.ppf(np.linspace(0.08, 0.92, 19))
    errors = [np.abs(each.quantile(levels) / truth - 1).max() for each in (kde, fitted(values[sides == 0]))]
    return [*errors, coverage(kde, at, LAW.pdf(at))]


def seconds(rng: Random, covariates: int, size: int) -> float:
    score, covariate = numbers(covariates, size)(rng)
    seen, started = rng.random(size) < levelling(score), time.process_time()
    fitted(score, observed=seen, covariate=covariate)
    return time.process_time() - started


def print_row(name: str, figures: list[list[float]]) -> None:
    print(f"| {name} | " + " | ".join(f"{figure:.1%}" for figure in np.mean(figures, axis=0)) + " |", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 streams a row instead of 20")
    quick = parser.parse_args(arguments).quick
    rng, streams = np.random.default_rng(0), range(2 if quick else 20)
    print("| Values go missing by | Rank error | With the true propensities | Uncorrected | Band's coverage |")
    print("|---|---|---|---|---|")
    for name, (draw, chance) in MISSING.items():
        print_row(name, [missing_figures(rng, draw, chance) for _ in streams])
    print("\n| Limits | Relative error | With the censored values dropped | Band's coverage |\n|---|---|---|---|")
    for name, case in CENSORED.items():
        print_row(name, [censored_figures(rng, *case, all_else=False) for _ in streams])
    print_row("The same, with all else", [censored_figures(rng, *case, all_else=True) for _ in streams])
    print("\n| Covariates | CPU time of `update`, against one | Events a second |\n|---|---|---|")
    size = TIMED_EVENTS // 10 if quick else TIMED_EVENTS
    costs = {count: min(seconds(rng, count, size) for _ in range(3)) for count in (1, 2, 4, 16)}
    for count, cost in costs.items():
        print(f"| {count} | {cost / costs[1]:.0f} | {size / cost:,.0f} |")


if __name__ == "__main__":
    main()
