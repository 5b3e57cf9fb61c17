"""Density estimators behind one signature, each set up as its documentation advises, for `benchmarks.accuracy`.

Each takes the observed values, their weights or None, and the points to estimate at. Grids are finer than the
libraries' defaults, so that what is scored is their smoothing and not their resolution.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from fastkde import fastKDE
from KDEpy import FFTKDE
from scipy import stats
from scipy.interpolate import CubicSpline
from statsmodels.nonparametric.kde import KDEUnivariate

from stream_kde.study.reference import Floats

Peer = Callable[[Floats, Floats | None, Floats], Floats]


def scipy_scott(values: Floats, weights: Floats | None, x: Floats) -> Floats:
    """It costs values times points, so it is read at two points a bandwidth and joined by a spline."""
    kde = stats.gaussian_kde(values, weights=weights)
    bandwidth = math.sqrt(kde.covariance[0, 0])
    low, high = max(x.min(), values.min() - 5 * bandwidth), min(x.max(), values.max() + 5 * bandwidth)
    grid = np.linspace(low, high, math.ceil(2 * (high - low) / bandwidth) + 4)
    return np.nan_to_num(CubicSpline(grid, kde(grid), extrapolate=False)(x))


def kdepy_isj(values: Floats, weights: Floats | None, x: Floats) -> Floats:
    try:
        kde = FFTKDE(bw="ISJ").fit(values, weights)
    except ValueError:  # ISJ does not always converge on few values
        kde = FFTKDE(bw="silverman").fit(values, weights)
    return _between(x, *kde.evaluate(_grid_size(values, kde.bw)))


def statsmodels_reference(values: Floats, weights: Floats | None, x: Floats) -> Floats:
    kde = KDEUnivariate(values)
    if weights is None:
        kde.fit(gridsize=_grid_size(values, KDEUnivariate(values).fit(gridsize=512).bw))
    else:  # its FFT takes no weights
        kde.fit(fft=False, weights=weights.copy(), gridsize=512)
    return _between(x, kde.support, kde.density)


def fastkde(values: Floats, weights: Floats | None, x: Floats, **options: int) -> Floats:
    """It takes no weights, so it has no result where they are given."""
    if weights is not None:
        return np.full(x.size, np.nan)
    points = min(_grid_size(values, stats.iqr(values) / 30), 2**16) + 1
    density, grid = fastKDE.pdf(values, num_points=points, use_xarray=False, **options)
    return _between(x, grid, density)


def _grid_size(values: Floats, detail: float) -> int:
    """A power of two that puts eight points or more in each `detail`, within reason."""
    return 2 ** int(np.clip(math.ceil(math.log2(8 * np.ptp(values) / detail)), 12, 20))


def _between(x: Floats, grid: Floats, density: Floats) -> Floats:
    return np.interp(x, grid, density, left=0, right=0)


def mirrored(peer: Peer, support: tuple[float | None, float | None]) -> Peer:
    """The usual remedy for a boundary: add the values' mirror images, and scale the part inside to mass 1."""

    def estimate(values: Floats, weights: Floats | None, x: Floats) -> Floats:
        copies = [values, *(2 * end - values for end in support if end is not None)]
        tiled = None if weights is None else np.tile(weights, len(copies))
        low, high = support
        inside = np.linspace(values.min() if low is None else low, values.max() if high is None else high, 4001)
        density = peer(np.concatenate(copies), tiled, np.concatenate((x, inside)))
        return density[: x.size] / np.trapezoid(density[x.size :], inside)

    return estimate


def on_logs(peer: Peer) -> Peer:
    """The usual remedy for a long right tail: estimate the density of the logs, and change variables."""
    return lambda values, weights, x: peer(np.log(values), weights, np.log(x)) / x


PEERS: dict[str, Peer] = {
    "SciPy": scipy_scott,
    "KDEpy": kdepy_isj,
    "statsmodels": statsmodels_reference,
    "fastKDE": fastkde,
    # By default it keeps the lowest band of frequencies alone, which loses evenly spaced modes.
    "fastKDE, 3 bands": partial(fastkde, num_contiguous_hyper_volumes=3),
}
