"""Gaussian kernel sums over a table's cells, on the values' own axis."""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.estimator.arrays import Floats, resolution
from stream_kde.estimator.sample import Sample

REACH = 5.5  # standard deviations
ROUGHNESS = 1 / (2 * math.sqrt(math.pi))  # R(K)


@dataclass(frozen=True, slots=True)
class Sources:
    """The cells and their mirror images in the ends of the support, in a unit near the bandwidth."""

    centre: Floats
    width: Floats
    sums: Floats
    bounds: tuple[float, float]
    unit: float

    @classmethod
    def of(cls, sample: Sample, bounds: tuple[float, float], unit: float, widest: float) -> "Sources":
        """`widest` is the largest bandwidth that will be used, in the `unit`."""
        centre = np.concatenate([part.spans.centre for part in sample.parts])
        width = np.concatenate([part.width for part in sample.parts])
        sums = np.concatenate([part.sums for part in sample.parts], axis=1)
        cells, centres = [np.arange(centre.size)], [centre]
        for bound in bounds:
            near = (np.abs(centre - bound) < REACH * (widest * unit + width)).nonzero()[0]
            cells.append(near)
            centres.append(2 * bound - centre[near])
        cell = np.concatenate(cells)
        return cls(np.concatenate(centres), np.maximum(width, resolution(centre))[cell], sums[:, cell], bounds, unit)

    def points(self, narrowest: float, widest: float, per_deviation: float) -> Floats:
        """Points that draw every source's kernel smoothly. They lie on lattices, so that neighbours share them."""
        step = np.exp2(np.floor(np.log2(_deviation(narrowest * self.unit, self.width) / per_deviation)))
        # An octave of bandwidths further out, half as many points will do.
        octaves = max(math.ceil(math.log2(widest / narrowest) - 0.5), 0)
        tiles = []
        for octave in range(octaves + 1):
            tile = 16 * step * 2**octave
            anchors = np.unique(np.floor(self.centre / tile) * tile + 1j * tile)
            reach = math.ceil(2.9 * REACH * per_deviation / 16 + 1)
            tiles.append(
                (
                    anchors.real[:, None]
                    + anchors.imag[:, None] * np.arange(-reach, reach + 1)
                    + 1j * anchors.imag[:, None]
                ).ravel()
            )
        distinct = np.unique(np.concatenate(tiles))
        x = np.unique(distinct.real[:, None] + distinct.imag[:, None] * (np.arange(16) / 16))
        return np.unique(x.clip(*self.bounds))

    def sum(
        self, x: Floats, weights: Floats, bandwidth: float, stretch: Floats | None = None, curvature: int = 0
    ) -> Floats:
        """The sum of weights * K((x - centre) / h) / h, for each row of `weights`. Lengths are in the unit.

        h is `bandwidth`, times `stretch` at each x. `curvature` 1 sums the second derivative, 2 its square.
        """
        used = weights.any(axis=0)
        centre, width, weights = self.centre[used], self.width[used], weights[:, used]
        h = bandwidth * self.unit
        deviation = _deviation(h if stretch is None else h * stretch.max(), width)
        first = x.searchsorted(centre - REACH * deviation)
        counts = x.searchsorted(centre + REACH * deviation) - first
        point = np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
        deviation = (
            deviation.repeat(counts) if stretch is None else _deviation(h * stretch[point], width.repeat(counts))
        )
        square = ((x[point] - centre.repeat(counts)) / deviation) ** 2
        sharpness = self.unit / deviation
        kernel = np.exp(-0.5 * square) * (sharpness / math.sqrt(2 * math.pi))
        if curvature:
            kernel = (kernel * (square - 1) * sharpness**2) ** curvature
        return np.array([np.bincount(point, kernel * row.repeat(counts), x.size) for row in weights])


def _deviation(bandwidth: float | Floats, width: Floats) -> Floats:
    """A cell's own spread widens its kernel; cells wider than the bandwidth must still overlap."""
    return np.maximum(np.hypot(bandwidth, width / math.sqrt(12)), 0.55 * width)
