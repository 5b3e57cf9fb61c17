"""A stream of a few distinct values, such as counts or status codes, as each value's share."""

import numpy as np

from stream_kde.arrays import clamp
from stream_kde.estimator.report import thinning
from stream_kde.estimator.report.snapshot import Discrete
from stream_kde.estimator.sketch.histogram.cells import SQUARE
from stream_kde.estimator.sketch.recursion import UNCORRECTED
from stream_kde.estimator.smoothing.curve import score_interval
from stream_kde.estimator.smoothing.estimate import Estimate

FEW = 40  # values hold
NEARLY_ALL = 0.99  # of the mass
RETURNS = 4  # times that each of them has come, on average; a reading that was merely held never comes back
MOST_LISTED = 100


def discrete(estimate: Estimate, mass: float = 1.0) -> Discrete | None:
    """`mass` is the share of the whole that the estimate holds."""
    cells = estimate.cells
    if FEW * cells.mass.max() < NEARLY_ALL:
        return None
    points = (cells.width == 0).nonzero()[0]
    heaviest = points[np.argsort(-cells.mass[points], kind="stable")]
    needed = int(cells.mass[heaviest].cumsum().searchsorted(NEARLY_ALL)) + 1
    if needed > min(FEW, heaviest.size) or cells.effective_count < RETURNS * needed * estimate.inflation.near:
        return None
    listed = np.sort(heaviest[:MOST_LISTED])
    share, plain = cells.mass[listed], cells.sums[UNCORRECTED]
    lower, upper = score_interval(share, _variance_ratio(estimate, share, cells.sums[SQUARE, listed]), thinning.LEVEL)
    shares = thinning.rounded(np.minimum([mass * share, mass * lower, mass * upper, plain[listed] / plain.sum()], 1))
    return Discrete(clamp(cells.spans.centre[listed], estimate.low, estimate.high).tolist(), *shares.tolist())


def _variance_ratio(estimate: Estimate, share: np.ndarray, square: np.ndarray) -> np.ndarray:
    """Var p / p, where Var p = (1 - p)^2 (sum of w^2 at the value) + p^2 (sum of w^2 elsewhere), and dependence's."""
    all_squares = 1 / estimate.cells.effective_count
    independent = (1 - share) ** 2 * square / share + share * np.maximum(all_squares - square, 0)
    return (independent + (1 - share) * (estimate.inflation.near - 1) * all_squares) / max(
        estimate.freshness, all_squares
    )
