"""The design matrix X of a sum of linear splines, and its two products.

Each event has one place in each term, among the coefficients of all of them. A whole place is that coefficient. One in
between is shared by its two neighbours, so a category is a spline whose events all lie on knots.
"""

import numpy as np

from stream_kde.arrays import Floats, Ints, clamp, sums_by
from stream_kde.estimator.sketch.histogram.twins import twinned


@twinned
def places_among(knots: Floats, numbers: Floats) -> Floats:
    """Where each number lies among the increasing knots, from 1 at the first. It is 0 for NaN."""
    places = np.ones(numbers.size)
    if knots.size > 1:
        left = knots[1:-1].searchsorted(numbers, "right")
        start, end = knots[left], knots[left + 1]
        places += left + (clamp(numbers, start, end) - start) / (end - start)
    return np.where(np.isnan(numbers), 0.0, places)


@twinned
def sum_of_terms(places: Floats, coefficients: Floats) -> Floats:
    """X times the coefficients. `places` is by term and event."""
    left, right, along = _neighbours(places, coefficients.size)
    first = coefficients[left]
    return sum(first + along * (coefficients[right] - first), np.zeros(places.shape[1]))


@twinned
def sums_by_coefficient(places: Floats, amounts: Floats, size: int) -> Floats:
    """X' times each of one or two rows of `amounts`. There are `size` coefficients."""
    left, right, along = _neighbours(places, size)
    columns, shares = np.stack((left, right), axis=-1), np.stack((1 - along, along), axis=-1)
    return np.array([sums_by(columns.ravel(), (shares * row[:, None]).ravel(), size) for row in amounts])


def _neighbours(places: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    left = places.astype(np.intp)
    return left, np.minimum(left + 1, size - 1), places - left
