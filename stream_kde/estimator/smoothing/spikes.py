"""Drawing spikes. A spike has no density, so it is shown as a narrow triangle of the same mass."""

import numpy as np

from stream_kde.arrays import SMALLEST, Floats, clamp, nearest_gap, ratio, resolution
from stream_kde.estimator.smoothing.curve import Curve

# A triangle's half-width is at most the distance to the next spike, and the bandwidth, divided by these.
_PER_GAP = 100
_PER_BANDWIDTH = 20
_ALONE = 1e-9  # of its value, for a spike with nothing beside it


def half_widths(at: Floats, bandwidth: float | None) -> Floats:
    """Narrow beside the rest of the distribution, yet wide enough to be drawn. No bandwidth means no smooth rest."""
    nearest = nearest_gap(at)
    if bandwidth is not None:
        width = np.minimum(nearest / _PER_GAP, bandwidth / _PER_BANDWIDTH)
    elif at.size > 1:
        width = nearest / _PER_GAP
    else:
        width = np.array([_ALONE * abs(at[0]) or _ALONE])
    drawable = np.minimum(resolution(at), np.maximum(nearest / 2, np.abs(np.spacing(at)) + SMALLEST))
    return np.maximum(width, drawable)


def with_spikes(smooth: Curve | None, spikes: Curve, half: Floats, bounds: tuple[float, float]) -> Curve:
    """`spikes` has each one's position, and in place of each height the area under it."""
    at = spikes.x
    left, right = clamp(at - half, *bounds), clamp(at + half, *bounds)
    x = np.unique(np.concatenate((left, at, right) if smooth is None else (smooth.x, left, at, right)))
    nearest = (at[:-1] + (at[1:] - at[:-1]) / 2).searchsorted(x)
    side = np.where(x < at[nearest], (at - left)[nearest], (right - at)[nearest])
    triangle = 1 - ratio(np.minimum(np.abs(x - at[nearest]), side), side)
    triangle *= (2 / (right - left))[nearest] * (x >= left[nearest]) * (x <= right[nearest])
    base = Curve(x, *np.zeros((3, x.size))) if smooth is None else smooth.at(x)
    return Curve(
        x,
        base.density + triangle * spikes.density[nearest],
        base.uncorrected + triangle * spikes.uncorrected[nearest],
        base.variance_ratio + triangle * spikes.variance_ratio[nearest],
    )
