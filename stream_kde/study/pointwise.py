"""The local table: the error of the pointwise plug-in at single points, with nothing missing."""

import numpy as np

from stream_kde.study import printed
from stream_kde.study.findings import Findings, Table
from stream_kde.study.laws import LAWS
from stream_kde.study.printed import Point
from stream_kde.study.reference import Floats, Reference
from stream_kde.study.trials import ESTIMATORS, Run, agreement, fit, geometric_mean

LOCAL = {name: ESTIMATORS[name] | {"bandwidth": "local"} for name in ("nonrecursive", "recursive 1")}


def local_table(run: Run) -> Findings:
    cases = list(dict.fromkeys((point.law, point.size) for point in printed.LOCAL))
    errors: dict[Point, Floats] = {}
    bandwidths: dict[Point, Floats] = {}
    for law, size in cases:
        points = [point for point in printed.LOCAL if (point.law, point.size) == (law, size)]
        x = np.array([point.x for point in points], float)
        estimates, widths = [], []
        for rng in run.repeat(f"local {law} {size}", len(cases)):
            values = LAWS[law].rvs(size, random_state=rng)
            estimates.append([fit(options, values).pdf(x) for options in (*LOCAL.values(), ESTIMATORS["auto"])])
            # A snapshot gives one bandwidth for the whole curve, so those at single points come from the formulas.
            widths.append([Reference(values, gamma0=gamma0).unbounded_local_bandwidth(x) for gamma0 in (None, 1.0)])
        relative = np.sqrt(np.mean((np.array(estimates) / LAWS[law].pdf(x) - 1) ** 2, axis=0))
        errors.update(zip(points, relative.T, strict=True))
        bandwidths.update(zip(points, np.median(widths, axis=0).T, strict=True))

    def pairs(ours: dict[Point, Floats], field: str) -> dict[str, list[tuple[float, float]]]:
        return {
            name: [(getattr(point, field)[estimator], ours[point][estimator]) for point in ours]
            for estimator, name in enumerate(LOCAL)
        }

    panels = [
        agreement("local plug-in: error at a point", "root MSE / f(x)", pairs(errors, "errors")),
        agreement("local plug-in: bandwidth at a point", "h(x)", pairs(bandwidths, "bandwidths")),
    ]
    return Findings([_table(errors, bandwidths), _summary(errors, bandwidths)], [panels])


def _table(errors: dict[Point, Floats], bandwidths: dict[Point, Floats]) -> Table:
    rows = []
    for point in printed.LOCAL:
        beside = zip((*errors[point][:2], *bandwidths[point]), (*point.errors, *point.bandwidths), strict=True)
        both = [f"{ours:.3f} ({theirs:.3f})" for ours, theirs in beside]
        others = f"{errors[point][2]:.3f}", f"({point.rival_error:.3f})"
        rows.append([point.law, f"{point.x:g}", str(point.size), *both[:2], *others, *both[2:]])
    header = ["density", "x", "n", *LOCAL, "auto", "CLP", *(f"h, {name}" for name in LOCAL)]
    note = (
        "Root MSE / f(x), and the median bandwidth before it is bounded: measured (printed). The pairs are equal "
        "mixtures of normals at -1 and 1, with standard deviations of 0.707 (narrow) and 1 (wide). "
        "CLP, the paper's rival method, was not run."
    )
    return Table("The local table", header, rows, note)


def _summary(errors: dict[Point, Floats], bandwidths: dict[Point, Floats]) -> Table:
    rows = []
    for estimator, name in enumerate(LOCAL):
        ratios = (
            [errors[point][estimator] / point.errors[estimator] for point in errors],
            [bandwidths[point][estimator] / point.bandwidths[estimator] for point in errors],
            [errors[point][estimator] / errors[point][2] for point in errors],
        )
        wins = sum(errors[point][estimator] < errors[point][1 - estimator] for point in errors)
        printed_wins = sum(point.errors[estimator] < point.errors[1 - estimator] for point in errors)
        rows.append([name, *(f"{geometric_mean(column):.2f}" for column in ratios), f"{wins} ({printed_wins})"])
    header = ["estimator", "error / printed", "h / printed", "error / auto's", "rows won (printed)"]
    return Table("The local table in brief", header, rows, f"Ratios are geometric means over the {len(errors)} rows.")
