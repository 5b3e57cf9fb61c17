"""Where a spline's knots go, and when they no longer suit its numbers."""

import numpy as np

from stream_kde.arrays import Flags, Floats
from stream_kde.estimator.sketch.histogram.twins import twinned

KNOT_RANKS = np.array([0.005, 0.03, 0.1, 0.23, 0.4, 0.6, 0.77, 0.9, 0.97, 0.995])
# The knots are drawn again when more than these shares of a block's numbers lie between two, or beyond an end.
MOST_BETWEEN, MOST_BEYOND = 0.4, 0.08
_FEWEST_TO_REDRAW = 5  # numbers more than that


def drawn(ordered: Floats) -> Floats:
    return np.unique(ordered[(KNOT_RANKS * ordered.size).astype(np.intp)]) + 0.0


def are_outgrown(knots: Floats, blocks: Floats) -> Flags:
    """By each block of numbers. Those that are at a knot fit it however many they are."""
    return crowd_between(knots, blocks, MOST_BETWEEN, MOST_BEYOND, _FEWEST_TO_REDRAW)


@twinned
def crowd_between(knots: Floats, blocks: Floats, most_between: float, most_beyond: float, spare: int) -> Flags:
    """Which blocks have over that share of their numbers, and `spare` more, in a stretch that the knots leave."""
    ends = np.full((knots.size + 1, 2), np.inf)
    ends[0, 0], ends[1:, 0], ends[:-1, 1] = -np.inf, np.nextafter(knots, np.inf), knots
    below = np.array([ordered.searchsorted(ends) for ordered in np.sort(blocks)])
    most = np.array([most_beyond, *[most_between] * (knots.size - 1), most_beyond])
    return (below[..., 1] - below[..., 0] - spare > most * below[:, -1, 1:]).any(axis=1)
