"""Boundaries: finding where the values stop abruptly, and correcting a mirror for the density's slope there."""

import math

import numpy as np

from stream_kde.arrays import Floats
from stream_kde.estimator.sketch.histogram.cumulative import CumulativeMass

FEWEST_AT_END = 25  # values that it takes to tell a sharp end from a tail
FEWEST_VALUES = 8 * FEWEST_AT_END
# An end is looked at in two bands of the mass: a fixed share, and one that is this constant over the root of n.
WIDE_BAND = 0.05
NARROW_BAND = 1.5
SHARP = 1.5  # the outermost band is at most this much sparser than the next two
SURELY_WITHIN = 20  # spacings between values, from the outermost one to the true end

SLOPE_LENGTH = 0.3  # in bandwidths: the slope at a mirror is measured over this
SLOPE_FADES = 3  # and its correction fades over this many such lengths
_FAR = 50  # lengths, past which a weight is nothing

Ends = tuple[float, float]


def find_ends(mass: CumulativeMass, count: float, seen: Ends, bounds: Ends) -> Ends:
    """Where the values stop abruptly, as latencies do at zero; otherwise the ends of the support."""
    if count < FEWEST_VALUES:
        return bounds
    bands = [max(share, FEWEST_AT_END / count) for share in (WIDE_BAND, NARROW_BAND / math.sqrt(count))]
    shares = [*bands, *(3 * band for band in bands)]
    lower, upper = mass.position_of(mass.total * np.array([shares, [1 - share for share in shares]])).tolist()
    in_narrow_band = bands[1] * count
    return (
        _end(max(float(mass.x[0]), seen[0]), lower, in_narrow_band, bounds[0]),
        _end(min(float(mass.x[-1]), seen[1]), upper, in_narrow_band, bounds[1]),
    )


def _end(outermost: float, limits: list[float], in_narrow_band: float, bound: float) -> float:
    """`limits` has where each band ends, and then where two more of its size do."""
    near, far = limits[:2], limits[2:]
    sharp = any(abs(one - outermost) < SHARP * abs(three - one) / 2 for one, three in zip(near, far, strict=True))
    spacing = (near[1] - outermost) / in_narrow_band  # the true end is about one of these further out
    return float(outermost - spacing) if sharp and abs(bound - outermost) > SURELY_WITHIN * abs(spacing) else bound


def slope_factor(mass: Floats, mirrors: tuple[bool, ...], bandwidth: float, count: float) -> Floats | float:
    """A factor with the density's slope at each mirror. A mirror assumes no slope, so this is divided out first."""
    if not any(mirrors):
        return 1.0
    log_factor = np.zeros(mass.size)
    length = min(bandwidth, mass.size / SLOPE_FADES) * SLOPE_LENGTH
    for mirror, direction in zip(mirrors, (1, -1), strict=True):
        if mirror:
            distance = (np.arange(0.5, mass.size) / length)[::direction]
            log_factor -= _boundary_slope(mass, distance, count) * SLOPE_FADES * np.expm1(-distance / SLOPE_FADES)
    return np.exp(log_factor)


def _boundary_slope(mass: Floats, distance: Floats, count: float) -> float:
    """The slope b of the log density, shrunk by b^2 / (b^2 + its variance) so that chance alone gives little.

    Under a density exp(b d), weighted by exp(-d), the mean distance d is 1 / (1 - b).
    """
    near = mass * np.exp(-np.minimum(distance, _FAR))
    slope = max(1 - near.sum() / (near * distance).sum(), -1)
    variance = mass.sum() / (count * near.sum())
    return slope * slope**2 / (slope**2 + variance)
