"""The snapshot: an estimate in JSON types, on a few hundred points that follow its mass and its bends."""

import math
from typing import Any

import numpy as np

from stream_kde.arrays import Floats, Ints, areas, clamp, gaps, ratio, running_sum
from stream_kde.estimator.estimate import Estimate, deviations, interval
from stream_kde.estimator.native import twinned
from stream_kde.estimator.propensity import NAMED, NO_COVARIATE, SUPPLIED, Propensity
from stream_kde.estimator.recursion import Recursion

VERSION = 1
LEVELS = ("0.01", "0.05", "0.25", "0.5", "0.75", "0.95", "0.99")
POINTS = 280
FEWEST_POINTS, MOST_POINTS = 101, 900
MASS_ERROR = 0.004  # that leaving out points may cause
SHOWN_CATEGORIES = 50
NEGLIGIBLE = 1e-7  # mass that may be left off each end
_SCALES = np.array([10.0**power for power in range(300, -301, -1)])
_REACH = deviations(0.95)
_SHARES = np.array(LEVELS, float)


def describe(state: Recursion, estimate: Estimate | None) -> dict[str, Any]:
    """The fields that are about the values."""
    rule = state.options.bandwidth if isinstance(state.options.bandwidth, str) else "fixed"
    figures = {} if estimate is None else estimate.bandwidth
    fields: dict[str, Any] = {
        "version": VERSION,
        "count": state.count,
        "observed": state.observed,
        "effective_count": 0.0 if estimate is None else estimate.effective_count,
        **{name: [] for name in ("x", "density", "lower", "upper", "uncorrected")},
        "quantiles": dict.fromkeys(LEVELS),
        **dict.fromkeys(("mean", "min", "max")),
        "bandwidth": {"rule": rule} | {name: _finite(figures.get(name)) for name in ("value", "I1", "I2", "amwise")},
    }
    if estimate is None:
        return fields
    cells = estimate.cells
    return fields | _curves(estimate) | {
        "quantiles": dict(zip(LEVELS, estimate.quantile(_SHARES).tolist(), strict=True)),
        "mean": float(clamp((cells.mass * cells.spans.centre).sum(), state.low, state.high)),
        "min": state.low,
        "max": state.high,
    }  # fmt: skip


def _finite(figure: float | None) -> float | None:
    return float(figure) if figure is not None and math.isfinite(figure) else None


def _curves(estimate: Estimate) -> dict[str, list[float]]:
    chosen = _choose_points(estimate.x, (estimate.curves[0] + estimate.curves[1]) / 2)
    x, heights = estimate.x[chosen], estimate.curves.take(chosen, axis=1)
    while x.size < FEWEST_POINTS and (finer := np.union1d(x, x[:-1] + gaps(x) / 2)).size > x.size:
        x, heights = finer, estimate.curves_at(finer)
    names = ("density", "lower", "upper", "uncorrected")
    return {"x": x.tolist()} | dict(zip(names, _rounded(_with_band(x, heights, _REACH), _SCALES).tolist(), strict=True))


@twinned
def _with_band(x: Floats, heights: Floats, reach: float) -> Floats:
    """The density, its band and the uncorrected density, normalised on these points."""
    density, uncorrected, noise = heights
    curves = np.array([density, *interval(density, noise * (density > 0), reach), uncorrected])
    return curves * ratio(1.0, areas(x, curves[::3]).sum(axis=1))[[0, 0, 0, 1], None]


def _choose_points(x: Floats, y: Floats) -> Ints:
    """The points that best keep the curve's shape."""
    below = running_sum(areas(x, y))
    total = float(below[-1])
    first, last = below.searchsorted((NEGLIGIBLE * total, (1 - NEGLIGIBLE) * total)).tolist()
    first, last = max(first - 1, 0), min(last, x.size - 1)
    if last - first < POINTS:
        return np.arange(first, last + 1)
    chosen = first + _by_worth(x[first : last + 1], y[first : last + 1], POINTS)
    # A straight line across a long, nearly empty stretch would be mass that is not there.
    while chosen.size < MOST_POINTS:
        error = np.abs(areas(x[chosen], y[chosen]) - gaps(below[chosen]))
        if error.sum() <= MASS_ERROR * total:
            break
        worst = np.argsort(-error)[:16]
        worst = worst[error[worst] > error[worst[0]] / 10]
        start, end = chosen[worst], chosen[worst + 1]
        chosen = np.unique(np.concatenate((chosen, (start + end) // 2, _widest_step(x, start, end))))
    return chosen


@twinned
def _by_worth(x: Floats, y: Floats, points: int) -> Ints:
    """The ends, and up to so many points between them: more where the curve bends, and some everywhere."""
    apart = gaps(x)
    # The area lost by dropping a point; the cube root is the measure that evens the loss out.
    bend = np.cbrt(np.abs((y[1:-1] - y[:-2]) * apart[1:] - (y[2:] - y[1:-1]) * apart[:-1]))
    live = (y[:-2] + y[2:]) > 0
    worth = 0.7 * bend / (bend.sum() or 1.0) + 0.3 * live / (live.sum() or 1.0)
    worth = np.minimum(worth * points, 1.0)
    worth = np.minimum(worth * (points / (worth.sum() or 1.0)), 1.0)
    return np.concatenate(([True], gaps(np.floor(running_sum(worth))) > 0, [True])).nonzero()[0]


def _widest_step(x: Floats, start: Ints, end: Ints) -> Ints:
    """Both ends of the longest step between each start and end."""
    left = np.array([a + gaps(x[a : b + 1]).argmax() for a, b in zip(start, end, strict=True)])
    return np.concatenate((left, left + 1))


@twinned
def _rounded(values: Floats, scales: Floats) -> Floats:
    """Seven significant digits, which halves the JSON."""
    scale = scales.take((np.log10(np.maximum(values, 1e-294)) + 294).astype(np.intp), mode="clip")
    return np.rint(values * scale) / scale


def describe_propensity(model: Propensity | None, names: list[str], rate: float | None) -> dict[str, Any]:
    """The model that covers the most events, and its curve. `model` has no open epoch."""
    name: str = "constant"
    covariate: list[Any] = []
    chance = np.empty(0)
    if model is not None:
        arrived, seen = model.tally
        covered = {
            "numeric": model.table.mass.sum(),
            "category": arrived[SUPPLIED + 1 :].sum(),
            "supplied": arrived[SUPPLIED],
        }
        name = max(covered, key=covered.__getitem__) if max(covered.values()) > 1e-6 * arrived[NO_COVARIATE] else name
        if name == "numeric":
            held = model.table.mass > 0
            covariate, chance = model.table.spans().centre[held].tolist(), model.chance[model.slots :][held]
        elif name == "category":
            shown = [
                slot for slot in NAMED + np.argsort(-arrived[NAMED:], kind="stable")[:SHOWN_CATEGORIES] if arrived[slot]
            ]
            covariate, chance = [names[slot - NAMED] for slot in shown], seen[shown] / arrived[shown]
    chances = _rounded(chance, _SCALES).tolist() if chance.size else []
    return {"model": name, "rate": rate, "covariate": covariate, "chance": chances}
