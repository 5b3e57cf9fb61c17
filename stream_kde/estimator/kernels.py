"""Gaussian kernel sums over a table's cells, on the values' own axis."""

import math
from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import Floats, clamp, gaps, resolution
from stream_kde.estimator.sample import Sample

REACH = 5.0  # standard deviations
ROUGHNESS = 1 / (2 * math.sqrt(math.pi))  # R(K)
_TILE = 8  # points that are laid together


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
        centre = np.concatenate([part.spans.centre for part in sample.parts])
        width = np.maximum(np.concatenate([part.width for part in sample.parts]), resolution(centre))
        sums = np.concatenate([part.sums for part in sample.parts], axis=1)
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
        tiles = []
        # Further out only the wider kernels reach, and fewer points will do.
        for bandwidth in np.geomspace(narrowest, widest, 1 + math.ceil(math.log2(widest / narrowest) / 2)):
            deviation = _deviation(bandwidth * self.unit, self.width)
            length = _TILE * np.exp2(np.rint(np.log2(deviation / per_deviation)))
            first, last = (np.floor((self.centre + side * REACH * deviation) / length) for side in (-1, 1))
            new = np.concatenate(([True], (gaps(first) != 0) | (gaps(last) != 0) | (gaps(length) != 0)))
            counts = (last - first + 1)[new].astype(np.intp)
            length = length[new].repeat(counts)
            tiles.append((_ranges(0 * counts, counts) + first[new].repeat(counts)) * length + 1j * length)
        distinct = np.unique(np.concatenate(tiles))[:, None]
        return np.unique(clamp(distinct.real + distinct.imag * (np.arange(_TILE + 1) / _TILE), *self.bounds))

    def density(self, x: Floats, weights: Floats, bandwidth: float, stretch: Floats | None = None) -> Floats:
        """The sum of weight * K((x - centre) / h) / h, for each row of `weights`. h is `bandwidth` times `stretch`."""
        point, kernel, _, _, amounts = self._pairs(x, weights, bandwidth, stretch, 1 / 3)
        return np.array([np.bincount(point, kernel * row, x.size) for row in amounts])

    def curvature(self, x: Floats, mass: Floats, square: Floats, bandwidth: float) -> Floats:
        """The second derivative of that sum, and the sum of its terms' squares."""
        point, kernel, distance, sharpness, amounts = self._pairs(x, np.array([mass, square]), bandwidth, None, 1 / 10)
        kernel *= (distance - 1) * sharpness**2
        return np.array([np.bincount(point, terms, x.size) for terms in amounts * (kernel, kernel * kernel)])

    def _pairs(
        self, x: Floats, weights: Floats, bandwidth: float, stretch: Floats | None, pool: float
    ) -> tuple[np.ndarray, ...]:
        """For each source and point in its reach: the point, kernel, squared distance, 1 / deviation and weights.

        Sources within `pool` bandwidths of each other count as one.
        """
        h = bandwidth * self.unit
        centre, width, weights = self._pooled(weights, pool * h * (1.0 if stretch is None else stretch.min()))
        deviation = _deviation(h if stretch is None else h * stretch.max(), width)
        first = x.searchsorted(centre - REACH * deviation)
        counts = x.searchsorted(centre + REACH * deviation) - first
        point = _ranges(first, counts)
        deviation = (
            deviation.repeat(counts) if stretch is None else _deviation(h * stretch[point], width.repeat(counts))
        )
        distance = ((x.take(point) - centre.repeat(counts)) / deviation) ** 2
        sharpness = self.unit / deviation
        kernel = np.exp(-0.5 * distance) * (sharpness / math.sqrt(2 * math.pi))
        return point, kernel, distance, sharpness, weights.repeat(counts, axis=1)

    def _pooled(self, weights: Floats, length: float) -> tuple[Floats, Floats, Floats]:
        """Sources within one `length` as one, with the same mean and variance under the first row of `weights`."""
        used = (weights[0] > 0).nonzero()[0]
        centre, width, weights = self.centre[used], self.width[used], weights.take(used, axis=1)
        apart = np.minimum(gaps(centre) + np.maximum(width[:-1], width[1:]) * (width[1:] + width[:-1] > length), length)
        position = np.concatenate(([0.0], (apart / length).cumsum()))
        starts = np.concatenate(([True], (gaps(np.floor(position)) > 0) | (apart == length))).nonzero()[0]
        counts = gaps(np.concatenate((starts, [used.size])))
        pooled = np.add.reduceat(weights, starts, axis=1)
        offset = (centre - centre[starts].repeat(counts)) / length
        spread = offset**2 + (np.minimum(width, length) / length) ** 2 / 12
        mean, square = np.add.reduceat(weights[0] * (offset, spread), starts, axis=1) / pooled[0]
        together = length * np.sqrt(12 * np.maximum(square - mean**2, 0))
        return centre[starts] + mean * length, np.maximum(together, width[starts] * (counts == 1)), pooled


def _ranges(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The concatenation of range(first, first + count)."""
    ends = counts.cumsum()
    return np.arange(ends[-1]) + (first - ends + counts).repeat(counts)


def _deviation(bandwidth: float | Floats, width: Floats) -> Floats:
    """A cell's own spread widens its kernel; cells wider than the bandwidth must still overlap."""
    larger = np.maximum(bandwidth, width)
    return np.maximum(larger * np.sqrt((bandwidth / larger) ** 2 + (width / larger) ** 2 / 12), 0.55 * width)
