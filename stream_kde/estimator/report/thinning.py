"""A curve on up to a few hundred points that follow its mass and its bends, so that a snapshot stays small."""

from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, gaps, running_sum
from stream_kde.estimator.sketch.histogram.twins import twinned
from stream_kde.estimator.smoothing.curve import Curve, area_up_to, score_interval

LEVEL = 0.95  # of the band
# A curve is thinned to about this many points, or to fewer while it is smooth and rests on few values.
POINTS = 280
POINTS_WHEN_YOUNG = 140
POINTS_PER_FOURTH_ROOT = 20  # of the effective count
FEWEST_POINTS = 101
MOST_POINTS = 900
BEND_SHARE = 0.7  # of the points follow the bends; the others are spread evenly
MASS_ERROR = 0.004  # that leaving out points may cause
NEGLIGIBLE = 1e-7  # mass that may be left off each end
DIGITS = 7  # significant ones, which halves the JSON
_MENDED_AT_ONCE = 16  # steps, and only those within a tenth of the worst
_EXPONENTS = range(-294, 307)
_DECADES = np.array([10.0**exponent for exponent in _EXPONENTS[1:]])
_SCALES = np.array([10.0 ** (DIGITS - 1 - exponent) for exponent in _EXPONENTS])


class Drawn(NamedTuple):
    x: Floats
    density: list[float]
    lower: list[float]
    upper: list[float]
    uncorrected: list[float]


def drawn(whole: Curve, mass: float, effective_count: float) -> Drawn:
    """The trapezoid rule on its points gives the density this mass, and the uncorrected one 1."""
    is_corrected = whole.uncorrected is not whole.density or mass != 1
    shape = (whole.density + whole.uncorrected) / 2 if is_corrected else whole.density
    curve = whole.take(_choose_points(whole.x, shape, _points_for(effective_count)))
    while curve.x.size < FEWEST_POINTS:
        finer = np.union1d(curve.x, curve.x[:-1] + gaps(curve.x) / 2)
        if finer.size == curve.x.size:
            break
        curve = whole.at(finer)
    band = score_interval(curve.density, curve.variance_ratio * (curve.density > 0), LEVEL)
    density, lower, upper = rounded(np.array([curve.density, *band]) * curve.scale_for(curve.density, mass)).tolist()
    uncorrected = (
        rounded(curve.uncorrected * curve.scale_for(curve.uncorrected)).tolist() if is_corrected else density[:]
    )
    return Drawn(curve.x, density, lower, upper, uncorrected)


def _points_for(effective_count: float) -> int:
    """Straight lines err as 1 / points^2, and an estimate about as 1 / root n. This keeps them in proportion."""
    return int(min(max(POINTS_PER_FOURTH_ROOT * effective_count**0.25, POINTS_WHEN_YOUNG), POINTS))


def _choose_points(x: Floats, y: Floats, points: int) -> Ints | slice:
    """The points that best keep the curve's shape."""
    below = area_up_to(x, y)
    total = float(below[-1])
    first, last = below.searchsorted((NEGLIGIBLE * total, (1 - NEGLIGIBLE) * total)).tolist()
    first, last = max(first - 1, 0), min(last, x.size - 1)
    for aim in (points, POINTS):
        if last - first < aim:
            return slice(first, last + 1)
        chosen = first + points_by_worth(x[first : last + 1], y[first : last + 1], aim, BEND_SHARE)
        if (error := _mass_errors(x, y, below, chosen)).sum() <= MASS_ERROR * total:
            return chosen
    # A straight line across a long, nearly empty stretch would be mass that is not there.
    while chosen.size < MOST_POINTS and error.sum() > MASS_ERROR * total:
        worst = np.argsort(-error)[:_MENDED_AT_ONCE]
        worst = worst[error[worst] > error[worst[0]] / 10]
        start, end = chosen[worst], chosen[worst + 1]
        chosen = np.unique(np.concatenate((chosen, (start + end) // 2, _widest_step(x, start, end))))
        error = _mass_errors(x, y, below, chosen)
    return chosen


def _mass_errors(x: Floats, y: Floats, below: Floats, chosen: Ints) -> Floats:
    """Between each chosen point and the next."""
    return np.abs(gaps(area_up_to(x[chosen], y[chosen]) - below[chosen]))


@twinned
def points_by_worth(x: Floats, y: Floats, points: float, bend_share: float) -> Ints:
    """The ends, and up to so many points between them: more where the curve bends, and some everywhere."""
    apart, rises = gaps(x), gaps(y)
    # The area lost by dropping a point. Its cube root would even the loss out; this is nearly that, and exact.
    lost = np.sqrt(np.sqrt(np.abs(rises[:-1] * apart[1:] - rises[1:] * apart[:-1])))
    bend, live = lost * np.sqrt(lost), (y[:-2] + y[2:]) > 0
    worth = bend * (points * bend_share / (running_sum(bend)[-1] or 1.0))
    worth = np.minimum(worth + live * (points * (1 - bend_share) / (np.count_nonzero(live) or 1)), 1.0)
    worth = np.minimum(worth * (points / (running_sum(worth)[-1] or 1.0)), 1.0)
    is_kept = np.ones(x.size, bool)
    is_kept[1:-1] = gaps(np.floor(running_sum(worth))) > 0
    return is_kept.nonzero()[0]


def _widest_step(x: Floats, start: Ints, end: Ints) -> Ints:
    """Both ends of the longest step between each start and end."""
    left = np.array([a + gaps(x[a : b + 1]).argmax() for a, b in zip(start, end, strict=True)])
    return np.concatenate((left, left + 1))


def rounded(values: Floats) -> Floats:
    """To `DIGITS` significant digits. None may be negative."""
    return rounded_by_decade(values, _DECADES, _SCALES)


@twinned
def rounded_by_decade(values: Floats, decades: Floats, scales: Floats) -> Floats:
    """To a multiple of 1 / scale. There is a scale for below the first decade, and one for from each of them on."""
    scale = scales[decades.searchsorted(values, "right")]
    return np.rint(values * scale) / scale
