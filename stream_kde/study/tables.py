"""Tables 1-4 and figures 1-4: the error of the global plug-in, with values missing at random or by a covariate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from stream_kde.study import printed
from stream_kde.study.findings import Findings, Panel, Series, Table, digits
from stream_kde.study.laws import LAWS
from stream_kde.study.printed import Cell
from stream_kde.study.reference import Floats, kernel
from stream_kde.study.trials import ESTIMATORS, Run, agreement, densities, fit, geometric_mean, hide, weighted_error

GRIDS = {
    "normal": np.linspace(-4.5, 4.5, 500),
    "mixture": np.linspace(-7.5, 6.5, 500),
    "Weibull": np.linspace(-0.5, 3.5, 500),
}
PAPERS = list(ESTIMATORS)[:3]
PLOTTED_SIZE = 200
LEGEND = "MWISE x 1000: measured (printed). '?' marks a likely misprint."


@dataclass(frozen=True)
class Result:
    cell: Cell
    errors: Floats  # by repeat and estimator
    curves: Floats  # the mean estimate, by estimator

    @classmethod
    def of(cls, cell: Cell, estimates: Floats) -> "Result":
        x = GRIDS[cell.law]
        return cls(cell, weighted_error(x, estimates, LAWS[cell.law].pdf(x)), estimates.mean(axis=0))

    @property
    def mwise(self) -> Floats:
        return self.errors.mean(axis=0)

    def row(self) -> list[str]:
        ours = list(map(digits, self.mwise))
        return [f"{mine} ({theirs})" for mine, theirs in zip(ours, self.cell.figures, strict=False)] + ours[3:]


def missing_at_random(run: Run) -> Findings:
    """Tables 1-3: each value goes missing with the same chance."""
    results = []
    for cell in printed.BY_MISSING:
        estimates = [
            densities(GRIDS[cell.law], hide(LAWS[cell.law].rvs(cell.size, random_state=rng), cell.setting, rng))
            for rng in run.repeat(f"missing {cell[:3]}", len(printed.BY_MISSING))
        ]
        results.append(Result.of(cell, np.array(estimates)))

    tables = []
    for number, law in enumerate(GRIDS, 1):
        rows = [
            [f"{cell.setting:.0%}", str(cell.size), *result.row(), digits(best_fixed_mwise(cell))]
            for result in results
            if (cell := result.cell).law == law
        ]
        note = f"{LEGEND} 'best fixed' is the exact MWISE of the best single bandwidth, which needs the true density."
        tables.append(Table(f"Table {number}: {law}", ["missing", "n", *ESTIMATORS, "best fixed"], rows, note))
    return Findings([*tables, _summary("Tables 1-3", results)], _panels(results, 0.7, "70% missing", [*ESTIMATORS]))


def missing_by_covariate(run: Run) -> Findings:
    """Table 4: 70% are missing, mostly where a covariate that is correlated with the value is low."""
    results = []
    for cell in printed.BY_RHO:
        x, estimates = GRIDS[cell.law], []
        for rng in run.repeat(f"covariate {cell[:3]}", len(printed.BY_RHO)):
            values, covariate = draw_with_covariate(cell, rng)
            ignored = fit(ESTIMATORS["recursive 1"], values).pdf(x)
            estimates.append([*densities(x, values, covariate), ignored])
        results.append(Result.of(cell, np.array(estimates)))

    names = [*ESTIMATORS, "covariate ignored"]
    rows = [[result.cell.law, str(result.cell.setting), str(result.cell.size), *result.row()] for result in results]
    note = (
        f"{LEGEND} The paper does not say how values go missing. Here the chance of being observed is "
        "0.1 + 0.4 Phi(z), where z is the standardised covariate. 'covariate ignored' is recursive 1 without it."
    )
    table = Table("Table 4: 70% missing, by a covariate", ["density", "rho", "n", *names], rows, note)
    return Findings([table, _summary("Table 4", results)], _panels(results, 0.8, "rho = 0.8", names))


def draw_with_covariate(cell: Cell, rng: np.random.Generator) -> tuple[Floats, Floats]:
    law, rho = LAWS[cell.law], cell.setting
    values = law.rvs(cell.size, random_state=rng)
    covariate = rho * values + math.sqrt(1 - rho**2) * rng.normal(size=cell.size)
    standard = (covariate - rho * law.mean()) / math.sqrt(rho**2 * law.var() + 1 - rho**2)
    return hide(values, 0.9 - 0.4 * ndtr(standard), rng), covariate


def best_fixed_mwise(cell: Cell) -> float:
    """The least MWISE x 1000 of a Gaussian estimate from the expected number of values, by integration."""
    x, count = GRIDS[cell.law], cell.size * (1 - cell.setting)
    truth, step = LAWS[cell.law].pdf(x), x[1] - x[0]
    gaps = step * np.arange(1 - x.size, x.size)

    def mwise(bandwidth: float) -> float:
        mean, square = (np.convolve(kernel(gaps, bandwidth) ** power, truth, "valid") * step for power in (1, 2))
        return 1000 * float(np.trapezoid(((mean - truth) ** 2 + (square - mean**2) / count) * truth, x))

    return min(map(mwise, np.geomspace(0.05, 1.5, 80)))


def _pairs(results: Sequence[Result], estimator: int) -> list[tuple[float, float]]:
    """(printed, measured) for each cell that is not a misprint."""
    return [(theirs, result.mwise[estimator]) for result in results if (theirs := result.cell.trusted(estimator))]


def _summary(title: str, results: Sequence[Result]) -> Table:
    rows = []
    for law in (*GRIDS, "all"):
        chosen = [result for result in results if law in (result.cell.law, "all")]
        to_printed = geometric_mean([ours / theirs for theirs, ours in _pairs(chosen, 1)])
        row = [law, f"{to_printed:.2f}"]
        for estimator in (1, 2):
            trusted = [(result.cell.trusted(estimator), result.cell.trusted(0)) for result in chosen]
            theirs = geometric_mean([recursive / plain for recursive, plain in trusted if recursive and plain])
            row.append(f"{_to_nonrecursive(chosen, estimator)} ({theirs:.2f})")
        rows.append([*row, _to_nonrecursive(chosen, 3)])
    header = ["density", "recursive 1 / printed", *(f"{name} / nonrecursive" for name in list(ESTIMATORS)[1:])]
    note = "Geometric means of MWISE ratios ± one standard error (printed ratio). Misprints are left out."
    return Table(f"{title} in brief", header, rows, note)


def _to_nonrecursive(results: Sequence[Result], estimator: int) -> str:
    """The ratio of MWISEs, with the delta method's standard error for paired samples."""
    ratio = geometric_mean([result.mwise[estimator] / result.mwise[0] for result in results])
    relative = np.array([result.errors / result.mwise for result in results])
    variances = (relative[..., estimator] - relative[..., 0]).var(axis=1, ddof=1) / relative.shape[1]
    return f"{ratio:.2f} ± {ratio * math.sqrt(variances.sum()) / len(results):.2f}"


def _panels(results: Sequence[Result], setting: float, caption: str, names: Sequence[str]) -> list[list[Panel]]:
    shapes, errors = [], []
    for law, x in GRIDS.items():
        chosen = [result for result in results if result.cell.law == law]
        plotted = next(result for result in chosen if result.cell[1:3] == (setting, PLOTTED_SIZE))
        curves = [Series(name, x, curve) for name, curve in zip(names, plotted.curves, strict=True)]
        title = f"{law}: mean estimate, n = {PLOTTED_SIZE}, {caption}"
        shapes.append(Panel(title, [Series("true density", x, LAWS[law].pdf(x), "guide"), *curves]))
        pairs = {name: _pairs(chosen, estimator) for estimator, name in enumerate(PAPERS)}
        errors.append(agreement(f"{law}: every cell", "MWISE x 1000", pairs))
    return [shapes, errors]
