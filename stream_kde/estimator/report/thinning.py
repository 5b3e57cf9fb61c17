"""A curve on a few hundred points that follow its mass and its bends, so that a snapshot stays small."""

from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, gaps, running_sum
from stream_kde.estimator.smoothing.curve import Curve, area_up_to, score_interval

LEVEL = 0.95  # of the band
POINTS = 280
FEWEST_POINTS = 101
MOST_POINTS = 900
BEND_SHARE = 0.7  # of the points follow the bends; the others are spread evenly
MASS_ERROR = 0.004  # that leaving out points may cause
NEGLIGIBLE = 1e-7  # mass that may be left off each end
DIGITS = 7  # significant ones, which halves the JSON
_MENDED_AT_ONCE = 16  # steps, and only those within a tenth of the worst
_LEAST_EXPONENT = -294
_SCALES = np.array([10.0 ** (DIGITS - 1 - exponent) for exponent in range(_LEAST_EXPONENT, 307)])


class Drawn(NamedTuple):
    x: Floats
    density: Floats
    lower: Floats
    upper: Floats
    uncorrected: Floats


NOTHING = Drawn(*np.empty((5, 0)))


def drawn(whole: Curve, mass: float = 1.0) -> Drawn:
    """The trapezoid rule on its points gives the density this mass, and the uncorrected one 1."""
    curve = whole.take(_choose_points(whole.x, (whole.density + whole.uncorrected) / 2))
    while curve.x.size < FEWEST_POINTS:
        finer = np.union1d(curve.x, curve.x[:-1] + gaps(curve.x) / 2)
        if finer.size == curve.x.size:
            break
        curve = whole.at(finer)
    lower, upper = score_interval(curve.density, curve.variance_ratio * (curve.density > 0), LEVEL)
    scale = curve.scale_for(curve.density, mass)
    uncorrected = curve.uncorrected * curve.scale_for(curve.uncorrected)
    return Drawn(curve.x, *rounded(np.array([curve.density * scale, lower * scale, upper * scale, uncorrected])))


def _choose_points(x: Floats, y: Floats) -> Ints | slice:
    """The points that best keep the curve's shape."""
    below = area_up_to(x, y)
    total = float(below[-1])
    first, last = below.searchsorted((NEGLIGIBLE * total, (1 - NEGLIGIBLE) * total)).tolist()
    first, last = max(first - 1, 0), min(last, x.size - 1)
    if last - first < POINTS:
        return slice(first, last + 1)
    chosen = first + _by_worth(x[first : last + 1], y[first : last + 1])
    # A straight line across a long, nearly empty stretch would be mass that is not there.
    while chosen.size < MOST_POINTS:
        error = np.abs(gaps(area_up_to(x[chosen], y[chosen]) - below[chosen]))
        if error.sum() <= MASS_ERROR * total:
            break
        worst = np.argsort(-error)[:_MENDED_AT_ONCE]
        worst = worst[error[worst] > error[worst[0]] / 10]
        start, end = chosen[worst], chosen[worst + 1]
        chosen = np.unique(np.concatenate((chosen, (start + end) // 2, _widest_step(x, start, end))))
    return chosen


def _by_worth(x: Floats, y: Floats) -> Ints:
    """The ends, and up to `POINTS` between them: more where the curve bends, and some everywhere."""
    apart, rises = gaps(x), gaps(y)
    # The area lost by dropping a point; the cube root is the measure that evens the loss out.
    bend = np.cbrt(np.abs(rises[:-1] * apart[1:] - rises[1:] * apart[:-1]))
    live = (y[:-2] + y[2:]) > 0
    worth = bend * (POINTS * BEND_SHARE / (bend.sum() or 1.0))
    worth += live * (POINTS * (1 - BEND_SHARE) / (np.count_nonzero(live) or 1))
    worth = np.minimum(worth, 1.0)
    worth = np.minimum(worth * (POINTS / (worth.sum() or 1.0)), 1.0)
    is_kept = np.ones(x.size, bool)
    is_kept[1:-1] = gaps(np.floor(running_sum(worth))) > 0
    return is_kept.nonzero()[0]


def _widest_step(x: Floats, start: Ints, end: Ints) -> Ints:
    """Both ends of the longest step between each start and end."""
    left = np.array([a + gaps(x[a : b + 1]).argmax() for a, b in zip(start, end, strict=True)])
    return np.concatenate((left, left + 1))


def rounded(values: Floats) -> Floats:
    """To `DIGITS` significant digits. None may be negative."""
    decade = np.log10(np.maximum(values, 10.0**_LEAST_EXPONENT)) - _LEAST_EXPONENT
    scale = _SCALES.take(decade.astype(np.intp), mode="clip")
    return np.rint(values * scale) / scale
