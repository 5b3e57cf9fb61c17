"""Noticing a covariate that only ever grows, as a timestamp or a counter does."""

from dataclasses import dataclass

import numpy as np

from stream_kde.arrays import LARGEST, Floats

PIECES = 16  # of a block. Their medians rise even if single events are a little out of order.
FEWEST_RISES = 12
RISES_FOR_A_FALL = 4


@dataclass(frozen=True, slots=True)
class Trend:
    highest: float = -LARGEST  # of the medians
    rises: int = 0  # medians above all before them
    falls: int = 0  # medians below the highest

    def added(self, numbers: Floats) -> "Trend":
        numbers = numbers[~np.isnan(numbers)]
        if not (length := numbers.size // PIECES):
            return self
        medians = np.sort(numbers[: length * PIECES].reshape(PIECES, length))[:, length // 2] + 0.0
        highest = np.maximum.accumulate(np.append(self.highest, medians))
        rises, falls = int((medians > highest[:-1]).sum()), int((medians < highest[:-1]).sum())
        return Trend(float(highest[-1]), self.rises + rises, self.falls + falls)

    def __add__(self, other: "Trend") -> "Trend":
        return Trend(max(self.highest, other.highest), self.rises + other.rises, self.falls + other.falls)

    @property
    def grows(self) -> bool:
        return self.rises >= max(FEWEST_RISES, RISES_FOR_A_FALL * self.falls)
