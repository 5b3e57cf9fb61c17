"""Carrying a curve back from the warped axis to the values' own."""

import math
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, resolution
from stream_kde.estimator.smoothing.auto.axis import Axis, Grid
from stream_kde.estimator.smoothing.curve import Curve

_LEAST_HEIGHT = 1e-11  # of the largest, which keeps rounding errors of the transforms from counting
_DROP = 1e-6  # of a grid step, in which the curve falls to zero past a boundary


class Canvas(NamedTuple):
    """A grid, and where its bins are on the values' axis."""

    axis: Axis
    grid: Grid
    x: Floats  # the middle of each bin; at a mirror, the boundary
    stretch: Floats  # u'(x)

    @classmethod
    def of(cls, axis: Axis, size: int) -> "Canvas":
        grid, (low, high) = axis.grid(size), axis.boundaries
        x = axis.warp.inverse(grid.u)
        stretch = axis.warp.slope(x)
        if low is not None:
            np.maximum(x, low, out=x)[0] = low
        if high is not None:
            np.minimum(x, high, out=x)[-1] = high
        return cls(axis, grid, x, stretch)

    def typical(self, log_steps: Floats, mass: Floats) -> float:
        """The geometric mean over the mass, in the values' units, of a length that is given in grid steps."""
        return math.exp(((log_steps - np.log(self.stretch)) * mass).sum() / mass.sum() + math.log(self.grid.step))

    def drawn(self, densities: list[Floats], variance_ratio: Floats, bounds: tuple[float, float]) -> Curve:
        """f(x) = g(u(x)) u'(x), for the density and for the uncorrected one, if that is another."""
        heights = [self._cleared(each) * self.stretch for each in densities]
        curve = Curve(self.x, heights[0], heights[-1], variance_ratio * self.stretch)
        for end in (0, -1):
            curve = self._closed(curve, end, bounds[end])
        return curve

    def _cleared(self, heights: Floats) -> Floats:
        """Zero for rounding errors, and on both sides of each stretch that is left out."""
        heights = heights * (heights >= _LEAST_HEIGHT * heights.max())
        if (cuts := self.grid.cuts).size:
            heights[cuts] = heights[cuts + 1] = 0
        return heights

    def _closed(self, curve: Curve, end: int, bound: float) -> Curve:
        """The curve with its first or its last point at zero, or else at the end of the support."""
        if (boundary := self.axis.boundaries[end]) is None:
            curve.density[end] = curve.uncorrected[end] = 0
            return curve
        outwards = 1 if end else -1
        past = boundary + outwards * max(_DROP * self.grid.step / self.stretch[end], float(resolution(boundary)))
        if not curve.density[end] > 0 or outwards * past > outwards * bound:
            return curve

        def extended(heights: Floats, last: float = 0.0) -> Floats:
            return np.concatenate((heights, [last]) if end else ([last], heights))

        return Curve(extended(curve.x, past), *map(extended, (curve.density, curve.uncorrected, curve.variance_ratio)))
