"""Error against known densities, beside other libraries on the same samples: python -m benchmarks.accuracy

Prints Markdown tables, with the least error of each row in bold. Needs the `bench` extra.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from datasketches import kll_doubles_sketch
from ddsketch import DDSketch
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit

from benchmarks.density_peers import PEERS, Peer, mirrored, on_logs
from stream_kde import StreamKDE
from stream_kde.study.figures import COLOURS, MARKERS
from stream_kde.study.findings import Table, digits
from stream_kde.study.laws import Mixture
from stream_kde.study.reference import ROUGHNESS, Floats, kernel
from stream_kde.study.trials import Run, geometric_mean, hide

OURS = "stream-kde"
LIBRARIES = ("stream-kde", "scipy", "KDEpy", "statsmodels", "fastkde", "datasketches", "ddsketch")

# J. S. Marron and M. P. Wand (1992), "Exact mean integrated squared error": (weight, mean, standard deviation).
SHAPES = {
    "gaussian": [(1, 0, 1)],
    "skewed": [(1, 0, 1), (1, 1 / 2, 2 / 3), (3, 13 / 12, 5 / 9)],
    "strongly skewed": [(1, 3 * (2 / 3) ** part - 3, (2 / 3) ** part) for part in range(8)],
    "kurtotic": [(2, 0, 1), (1, 0, 0.1)],
    "outlier": [(1, 0, 1), (9, 0, 0.1)],
    "bimodal": [(1, side, 2 / 3) for side in (-1, 1)],
    "separated": [(1, side, 1 / 2) for side in (-1.5, 1.5)],
    "skewed bimodal": [(3, 0, 1), (1, 1.5, 1 / 3)],
    "trimodal": [(9, -1.2, 0.6), (9, 1.2, 0.6), (2, 0, 0.25)],
    "claw": [(5, 0, 1), *((1, mean, 0.1) for mean in np.linspace(-1, 1, 5))],
    "double claw": [(343, -1, 2 / 3), (343, 1, 2 / 3), *((2, mean, 0.01) for mean in np.linspace(-1.5, 1.5, 7))],
    "asymmetric claw": [(31, 0, 1), *((2 ** (4 - part), part - 1.5, 0.4 / 2**part) for part in range(5))],
    "asymmetric double claw": [
        *((138, side, 2 / 3) for side in (-1, 1)),
        *((1, -mean, 0.01) for mean in (0.5, 1, 1.5)),
        *((7, mean, 0.07) for mean in (0.5, 1, 1.5)),
    ],
    "smooth comb": [(2**-part, (65 - 96 / 2**part) / 21, 32 / 63 / 2**part) for part in range(6)],
    "discrete comb": [
        *((6, sevenths / 7, 2 / 7) for sevenths in (-15, -3, 9)),
        *((1, sevenths / 7, 1 / 21) for sevenths in (16, 18, 20)),
    ],
}
SHAPE_REPEATS = {100: 40, 1000: 20, 100_000: 4}  # by sample size
HARD_SIZE, HARD_REPEATS = 10_000, 12
QUANTILE_SIZE, QUANTILE_REPEATS = 100_000, 10
LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
LATENCY = stats.lognorm(1.5, scale=20)


@dataclass(frozen=True)
class Draw:
    """A complete sample, what is left of it to see, and what else is known."""

    complete: Floats
    values: Floats
    covariate: Floats | None = None
    propensity: Floats | None = None

    def ours(self, support: tuple[float | None, float | None] | None = None) -> StreamKDE:
        kde = StreamKDE(support=support)
        kde.update(self.values, covariate=self.covariate, propensity=self.propensity)
        return kde

    def observed(self) -> tuple[Floats, Floats | None]:
        """The values and their weights, as a library with no idea of a missing value takes them."""
        seen = ~np.isnan(self.values)
        return self.values[seen], None if self.propensity is None else 1 / self.propensity[seen]


Sampler = Callable[[Any, int, np.random.Generator], Draw]


def complete(law: Any, size: int, rng: np.random.Generator) -> Draw:
    values = law.rvs(size, random_state=rng)
    return Draw(values, values)


def with_outlier(law: Any, size: int, rng: np.random.Generator) -> Draw:
    draw = complete(law, size, rng)
    draw.values[rng.integers(size)] = 1e6
    return draw


def half_missing(law: Any, size: int, rng: np.random.Generator) -> Draw:
    values = law.rvs(size, random_state=rng)
    return Draw(values, hide(values, 0.5, rng))


def by_covariate(law: Any, size: int, rng: np.random.Generator) -> Draw:
    """High values go missing most: the chance falls with a covariate that has a correlation of 0.8 with their score."""
    covariate = rng.normal(size=size)
    values = law.ppf(stats.norm.cdf(0.8 * covariate + 0.6 * rng.normal(size=size)))
    return Draw(values, hide(values, 1 - _chance(covariate), rng), covariate)


def by_known_chance(law: Any, size: int, rng: np.random.Generator) -> Draw:
    draw = by_covariate(law, size, rng)
    assert draw.covariate is not None
    return Draw(draw.complete, draw.values, propensity=_chance(draw.covariate))


def _chance(covariate: Floats) -> Floats:
    return 0.1 + 0.8 * expit(-2 * covariate)


@dataclass(frozen=True)
class Case:
    law: Any
    sampler: Sampler = complete
    support: tuple[float | None, float | None] | None = None
    peers_take_logs: bool = False

    def adapt(self, peer: Peer) -> Peer:
        if self.peers_take_logs:
            return on_logs(peer)
        return peer if self.support is None else mirrored(peer, self.support)

    def densities(self, size: int, rng: np.random.Generator, x: Floats) -> Floats:
        """Every library's estimate at `x` from one sample, ours first."""
        draw = self.sampler(self.law, size, rng)
        theirs = [self.adapt(peer)(*draw.observed(), x) for peer in PEERS.values()]
        return np.array([draw.ours(self.support).pdf(x), *theirs])


HARD_CASES = {
    "normal": Case(stats.norm()),
    "normal with one value of 1e6": Case(stats.norm(), with_outlier),
    "two modes 1,000 widths apart": Case(Mixture([(7, 0, 1), (3, 1000, 1)])),
    "Student's t, 3 degrees": Case(stats.t(3)),
    "Cauchy": Case(stats.cauchy()),
    "lognormal": Case(LATENCY),
    "lognormal, peers take logs": Case(LATENCY, peers_take_logs=True),
    "exponential, bound given": Case(stats.expon(), support=(0, None)),
    "uniform, bounds given": Case(stats.uniform(), support=(0, 1)),
    "normal, half missing at random": Case(stats.norm(), half_missing),
    "normal, missing by a covariate": Case(stats.norm(), by_covariate),
    "normal, true propensities given": Case(stats.norm(), by_known_chance),
}
QUANTILE_CASES = {
    "normal, nothing missing": Case(stats.norm(100, 15)),
    "lognormal, nothing missing": Case(LATENCY),
    "lognormal, half missing at random": Case(LATENCY, half_missing),
    "lognormal, missing by a covariate": Case(LATENCY, by_covariate),
    "lognormal, true propensities given": Case(LATENCY, by_known_chance),
}

Scores = dict[str, Floats]  # by case, a figure for each library


def best_fixed_mise(law: Mixture, size: int) -> float:
    """Marron and Wand's exact MISE of a Gaussian kernel estimate, at the bandwidth that makes it least."""
    gaps, variances = law.means[:, None] - law.means, law.deviations[:, None] ** 2 + law.deviations**2

    def mise(h: float) -> float:
        none, once, twice = (law.weights @ kernel(gaps, np.sqrt(variances + k * h**2)) @ law.weights for k in range(3))
        return ROUGHNESS / (size * h) + (1 - 1 / size) * twice - 2 * once + none

    return min(map(mise, np.geomspace(0.001, 2, 300)))


def shapes(size: int, run: Run) -> Scores:
    x, scores = np.linspace(-5, 5, 5001), {}
    for name, parts in SHAPES.items():
        law = Mixture(parts)
        truth = law.pdf(x)
        errors = [
            np.trapezoid((Case(law).densities(size, rng, x) - truth) ** 2, x)
            for rng in run.repeat(f"{name} {size}", len(SHAPES))
        ]
        scores[name] = np.mean(errors, axis=0) / best_fixed_mise(law, size)
    return scores


def hard_cases(run: Run) -> Scores:
    """L1 errors. For two densities that is twice the mass which the estimate lacks, a mean over the true law."""
    scores = {}
    for name, case in HARD_CASES.items():
        x = np.sort(case.law.rvs(20_000, random_state=np.random.default_rng(run.seed)))
        lacking = [
            (1 - case.densities(HARD_SIZE, rng, x) / case.law.pdf(x)).clip(0, 1).mean(axis=1)
            for rng in run.repeat(name, len(HARD_CASES))
        ]
        scores[name] = 2 * np.mean(lacking, axis=0)
    return scores


def sketch_quantiles(draw: Draw, levels: Floats) -> Floats:
    """Ours, KLL's and DDSketch's. KLL takes no weights, so it has no result where they are given."""
    values, weights = draw.observed()
    kll, ddsketch = kll_doubles_sketch(200), DDSketch(relative_accuracy=0.01)
    kll.update(values)
    for value, weight in zip(values.tolist(), np.ones(values.size) if weights is None else weights, strict=True):
        ddsketch.add(value, weight)
    from_kll = kll.get_quantiles(levels.tolist()) if weights is None else np.full(levels.size, np.nan)
    return np.array([draw.ours().quantile(levels), from_kll, [ddsketch.get_quantile_value(level) for level in levels]])


def quantiles(run: Run) -> tuple[Scores, Scores]:
    """In percent, against the complete sample: the largest error in rank, and the error in the value of p99.9."""
    in_rank, in_value = {}, {}
    for name, case in QUANTILE_CASES.items():
        ranks, tails = [], []
        for rng in run.repeat(name, len(QUANTILE_CASES)):
            draw = case.sampler(case.law, QUANTILE_SIZE, rng)
            found, ordered = sketch_quantiles(draw, np.append(LEVELS, 0.999)), np.sort(draw.complete)
            rank = np.interp(found[:, :-1], ordered, np.linspace(0, 1, ordered.size))
            ranks.append(np.abs(rank - LEVELS).max(axis=1))
            tails.append(np.abs(found[:, -1] / np.quantile(ordered, 0.999) - 1))
        in_rank[name], in_value[name] = 100 * np.mean(ranks, axis=0), 100 * np.mean(tails, axis=0)
    return in_rank, in_value


def print_table(title: str, scores: Scores, peers: Sequence[str] = tuple(PEERS)) -> None:
    def cell(figure: float, least: float) -> str:
        return "no weights" if math.isnan(figure) else f"**{digits(figure)}**" if figure == least else digits(figure)

    rows = [[name, *(cell(figure, np.nanmin(row)) for figure in row)] for name, row in scores.items()]
    print(Table(title, ["", OURS, *peers], rows).markdown(), end="\n\n", flush=True)


def draw_figure(panels: dict[str, tuple[str, Scores]], path: Path) -> None:
    figure = Figure(figsize=(5.2 * len(panels), 5), layout="constrained")
    for axes, (title, (measure, scores)) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        columns = np.array(list(scores.values())).T
        for name, column, colour, marker in zip((OURS, *PEERS), columns, COLOURS, MARKERS, strict=True):
            fill = "full" if name == OURS else "none"
            axes.plot(column, list(scores), linestyle="", marker=marker, color=colour, fillstyle=fill, label=name)
        axes.set(title=title, xlabel=f"{measure}; lower is better", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.invert_yaxis()
        axes.grid(color="0.9")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(PEERS) + 1, frameon=False)
    figure.savefig(path, dpi=100)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one sample a cell")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", type=Path, metavar="PNG", help="also draw the density errors")
    options = parser.parse_args(arguments)

    def run(repeats: int) -> Run:
        return Run(1 if options.quick else repeats, options.seed)

    print(", ".join(f"{name} {metadata.version(name)}" for name in LIBRARIES), end="\n\n")
    by_size = {}
    for size, repeats in SHAPE_REPEATS.items():
        scores = by_size[size] = shapes(size, run(repeats))
        overall = np.array([geometric_mean(column) for column in np.array(list(scores.values())).T])
        print_table(f"MISE / the best fixed bandwidth's, n = {size:,}", scores | {"geometric mean": overall})
    hard = hard_cases(run(HARD_REPEATS))
    print_table(f"L1 error, n = {HARD_SIZE:,}", hard)
    in_rank, in_value = quantiles(run(QUANTILE_REPEATS))
    print_table(f"Largest error in rank, p1 to p99, in percent, n = {QUANTILE_SIZE:,}", in_rank, ("KLL", "DDSketch"))
    print_table("Error in the value of p99.9, in percent", in_value, ("KLL", "DDSketch"))
    if options.figure:
        panels = {f"Marron-Wand, n = {size:,}": ("MISE / best fixed", by_size[size]) for size in (1000, 100_000)}
        draw_figure(panels | {f"Hard cases, n = {HARD_SIZE:,}": ("L1 error", hard)}, options.figure)


if __name__ == "__main__":
    main()
