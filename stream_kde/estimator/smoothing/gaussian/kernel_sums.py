"""Gaussian kernel sums over a histogram's cells, on the values' own axis.

How it works. Each cell is a source: a kernel at its centre, widened by the cell's own spread. A source is mirrored in
a nearby end of the support. Sources that lie close together are pooled, and each is paired only with the points within
its reach, so far-apart modes cost no more than near ones.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_kde.arrays import Floats, Ints, clamp, gaps, resolution, sums_by
from stream_kde.estimator.smoothing.sample import Sample

REACH = 5.0  # standard deviations
ROUGHNESS = 1 / (2 * math.sqrt(math.pi))  # R(K), the integral of K^2
PEAK = 1 / math.sqrt(2 * math.pi)  # K(0)
# Sources within these shares of a bandwidth count as one. A second derivative feels the difference sooner.
POOLED_FOR_DENSITY = 1 / 3
POOLED_FOR_CURVATURE = 1 / 10
LEAST_DEVIATION = 0.55  # in widths of the cell, so that cells wider than the bandwidth still overlap
_UNIFORM_VARIANCE = 1 / 12  # over a width of 1
_TILE = 8  # points that are laid together


class _Pairs(NamedTuple):
    """For each source and each point in its reach."""

    point: Ints
    kernel: Floats
    square_distance: Floats  # in deviations
    precision: Floats  # 1 / deviation
    weights: Floats  # the source's, in rows


@dataclass(frozen=True, slots=True)
class Sources:
    """The cells and their mirror images in the ends of the support, in order. Bandwidths are given in the `unit`."""

    centre: Floats
    width: Floats
    sums: Floats
    bounds: tuple[float, float]
    unit: float

    @classmethod
    def of(cls, sample: Sample, bounds: tuple[float, float], unit: float, widest: float) -> "Sources":
        """`widest` is the largest bandwidth that will be used."""
        centre = np.concatenate([spans.spans.centre for spans in sample.smoothed])
        width = np.maximum(np.concatenate([spans.width for spans in sample.smoothed]), resolution(centre))
        sums = np.concatenate([spans.sums for spans in sample.smoothed], axis=1)
        cells, centres = [np.arange(centre.size)], [centre]
        for bound in bounds:
            near = (np.abs(centre - bound) < REACH * (widest * unit + width)).nonzero()[0]
            cells.append(near)
            centres.append(2 * bound - centre[near])
        centre = np.concatenate(centres)
        order = centre.argsort()
        cell = np.concatenate(cells)[order]
        return cls(centre[order], width[cell], sums.take(cell, axis=1), bounds, unit)

    def points(self, narrowest: float, widest: float, per_deviation: float) -> Floats:
        """Points that draw every source's kernel smoothly. They lie on lattices, so that neighbours share them."""
        # Further out only the wider kernels reach, and fewer points will do.
        bandwidths = np.geomspace(narrowest, widest, 1 + math.ceil(math.log2(widest / narrowest) / 2))
        tiles = np.unique(np.concatenate([self._tiles(bandwidth, per_deviation) for bandwidth in bandwidths]))
        start, length = tiles.real[:, None], tiles.imag[:, None]
        return np.unique(clamp(start + length * (np.arange(_TILE + 1) / _TILE), *self.bounds))

    def _tiles(self, bandwidth: float, per_deviation: float) -> np.ndarray:
        """The tiles that cover the sources' reach, each as the complex number start + length i, for sorting."""
        deviation = _deviation(bandwidth * self.unit, self.width)
        length = _TILE * np.exp2(np.rint(np.log2(deviation / per_deviation)))
        first = np.floor((self.centre - REACH * deviation) / length)
        last = np.floor((self.centre + REACH * deviation) / length)
        new = np.concatenate(([True], (gaps(first) != 0) | (gaps(last) != 0) | (gaps(length) != 0)))
        counts = (last - first + 1)[new].astype(np.intp)
        length = length[new].repeat(counts)
        return (_ranges(0 * counts, counts) + first[new].repeat(counts)) * length + 1j * length

    def density(self, x: Floats, weights: Floats, bandwidth: float, stretch: Floats | None = None) -> Floats:
        """The sum of w K((x - centre) / h) / h, for each row of `weights`. h is `bandwidth` times `stretch`."""
        pairs = self._pairs(x, weights, bandwidth, stretch, POOLED_FOR_DENSITY)
        return np.array([sums_by(pairs.point, pairs.kernel * row, x.size) for row in pairs.weights])

    def curvature(self, x: Floats, mass: Floats, square: Floats, bandwidth: float) -> tuple[Floats, Floats]:
        """The sum of w K''((x - centre) / h) / h^3, and the sum of its terms' squares. K''(t) = (t^2 - 1) K(t)."""
        pairs = self._pairs(x, np.array([mass, square]), bandwidth, None, POOLED_FOR_CURVATURE)
        term = pairs.kernel * ((pairs.square_distance - 1) * pairs.precision**2)
        masses, squares = pairs.weights
        return sums_by(pairs.point, masses * term, x.size), sums_by(pairs.point, squares * term**2, x.size)

    def _pairs(self, x: Floats, weights: Floats, bandwidth: float, stretch: Floats | None, pooled: float) -> _Pairs:
        h = bandwidth * self.unit
        narrowest, widest = (h, h) if stretch is None else (h * stretch.min(), h * stretch.max())
        centre, width, weights = self._pooled(weights, pooled * narrowest)
        deviation = _deviation(widest, width)
        first = x.searchsorted(centre - REACH * deviation)
        counts = x.searchsorted(centre + REACH * deviation) - first
        point = _ranges(first, counts)
        if stretch is None:
            deviation = deviation.repeat(counts)
        else:
            deviation = _deviation(h * stretch[point], width.repeat(counts))
        square_distance = ((x.take(point) - centre.repeat(counts)) / deviation) ** 2
        precision = self.unit / deviation
        kernel = np.exp(-0.5 * square_distance) * (precision * PEAK)
        return _Pairs(point, kernel, square_distance, precision, weights.repeat(counts, axis=1))

    def _pooled(self, weights: Floats, length: float) -> tuple[Floats, Floats, Floats]:
        """The centres, widths and weights of the sources, with those within one `length` as one.

        A pool keeps its sources' mean and variance under the first row of `weights`.
        """
        used = (weights[0] > 0).nonzero()[0]
        centre, width, weights = self.centre[used], self.width[used], weights.take(used, axis=1)
        starts = _pool_starts(centre, width, length)
        counts = gaps(np.concatenate((starts, [used.size])))
        pooled = np.add.reduceat(weights, starts, axis=1)
        offset = (centre - centre[starts].repeat(counts)) / length
        square = offset**2 + (np.minimum(width, length) / length) ** 2 * _UNIFORM_VARIANCE
        mean, mean_square = np.add.reduceat(weights[0] * (offset, square), starts, axis=1) / pooled[0]
        pooled_width = length * np.sqrt(np.maximum(mean_square - mean**2, 0) / _UNIFORM_VARIANCE)
        return centre[starts] + mean * length, np.maximum(pooled_width, width[starts] * (counts == 1)), pooled


def _pool_starts(centre: Floats, width: Floats, length: float) -> Ints:
    """A source that is wide itself, or far from the one before, starts a pool."""
    too_wide = np.maximum(width[:-1], width[1:]) * (width[1:] + width[:-1] > length)
    apart = np.minimum(gaps(centre) + too_wide, length)
    position = np.concatenate(([0.0], (apart / length).cumsum()))
    return np.concatenate(([True], (gaps(np.floor(position)) > 0) | (apart == length))).nonzero()[0]


def _ranges(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The concatenation of range(first, first + count)."""
    ends = counts.cumsum()
    return np.arange(ends[-1]) + (first - ends + counts).repeat(counts)


def _deviation(bandwidth: float | Floats, width: Floats) -> Floats:
    """sqrt(h^2 + width^2 / 12), in a form that cannot overflow."""
    larger = np.maximum(bandwidth, width)
    deviation = larger * np.sqrt((bandwidth / larger) ** 2 + (width / larger) ** 2 * _UNIFORM_VARIANCE)
    return np.maximum(deviation, LEAST_DEVIATION * width)
