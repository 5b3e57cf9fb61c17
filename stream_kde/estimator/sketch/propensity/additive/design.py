"""The design matrix X of a sum of linear splines: how its rows are filled in, and its two products.

Each event has one place in each term, among the coefficients of all of them. A whole place is that coefficient. One in
between is shared by its two neighbours, so a category is a spline whose events all lie on knots. A term's first
coefficient, at its `start`, is for the events that lack its number or category.

For the terms of pairs, each covariate is cut down to a few grades. Grade 0 is "absent".
"""

import numpy as np
from numpy.typing import NDArray

from stream_kde.arrays import Floats, Ints, clamp, sums_by
from stream_kde.estimator.sketch.histogram.twins import twinned

GRADES = 8
Grades = NDArray[np.uint8]


def places_among(knots: Floats, numbers: Floats) -> Floats:
    """Where each number lies among the increasing knots, from 1 at the first. It is 0 for NaN."""
    places = np.ones(numbers.size)
    if knots.size > 1:
        left = knots[1:-1].searchsorted(numbers, "right")
        start, end = knots[left], knots[left + 1]
        places += left + (clamp(numbers, start, end) - start) / (end - start)
    return np.where(np.isnan(numbers), 0.0, places)


@twinned
def place_numbers(knots: Floats, numbers: Floats, start: int, places: Floats, grades: Grades) -> None:
    """Fill in a spline's `places`, and the `grades` of the events that have a number."""
    own, per_knot = places_among(knots, numbers), (GRADES - 1) / knots.size
    places[:] = own + start
    np.copyto(grades, own * per_knot + (1 - per_knot / 2), "unsafe", own > 0)


@twinned
def place_categories(grade_of: Grades, strata: Floats, start: int, places: Floats, grades: Grades) -> None:
    """Fill in a term's `places` and the `grades`. It has a coefficient for each stratum in `grade_of`."""
    own = np.where(strata < grade_of.size, strata, 0).astype(np.intp)
    places[:], grades[:] = own + start, grade_of[own]


@twinned
def place_pairs(grades: Grades, pairs: Ints, start: int, places: Floats) -> None:
    """Fill in the `places` of terms that follow each other, each for a pair of rows of `grades`."""
    starts = start + GRADES * GRADES * np.arange(len(pairs))
    places[:] = starts[:, None] + (grades[pairs[:, 0]] * GRADES + grades[pairs[:, 1]])


@twinned
def sum_of_terms(places: Floats, coefficients: Floats) -> Floats:
    """X times the coefficients. `places` is by term and event."""
    left, right, along = _neighbours(places, coefficients.size)
    shares = np.stack(((1 - along) * coefficients[left], along * coefficients[right]), axis=1)
    return sum(shares.reshape(-1, places.shape[1]), np.zeros(places.shape[1]))


def sums_by_coefficient(places: Floats, amounts: Floats, size: int) -> Floats:
    """X' times each row of `amounts`. There are `size` coefficients."""
    left, right, along = _neighbours(places, size)
    columns, shares = np.stack((left, right), axis=-1), np.stack((1 - along, along), axis=-1)
    return np.array([sums_by(columns.ravel(), (shares * row[:, None]).ravel(), size) for row in amounts])


def _neighbours(places: Floats, size: int) -> tuple[Ints, Ints, Floats]:
    left = places.astype(np.intp)
    return left, np.minimum(left + 1, size - 1), places - left
