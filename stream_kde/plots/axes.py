"""Horizontal scales, and round numbers to mark them with."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stream_kde.plots.wording import number

Ticks = list[tuple[float, str]]


class Scale(Protocol):
    @property
    def note(self) -> str: ...

    def forward(self, x: np.ndarray) -> np.ndarray: ...

    def stretch(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `forward`'s slope. Times a density, it is the density along the scale."""

    def ticks(self, low: float, high: float, most: int) -> Ticks: ...


class Linear:
    note = ""

    def forward(self, x: np.ndarray) -> np.ndarray:
        return x

    def stretch(self, x: np.ndarray) -> np.ndarray:
        return np.ones_like(x)

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        least = (high - low) / most
        power = 10.0 ** math.floor(math.log10(least))
        step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
        values = [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
        return [(value, number(value, step * 1.001)) for value in values]


@dataclass(frozen=True)
class Logarithmic:
    sign: int = 1  # of all the values
    note = "Log axis; areas are still shares."

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self.sign * np.log10(self.sign * x)

    def stretch(self, x: np.ndarray) -> np.ndarray:
        return self.sign * x * math.log(10)

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        if self.sign < 0:
            return [(-value, f"-{label}") for value, label in reversed(Logarithmic().ticks(-high, -low, most))]
        decades = math.log10(high) - math.log10(low)
        factors = (1, 2, 5) if 3 * decades <= most else (1, 3) if 2 * decades <= most else (1,)
        every = math.ceil(decades / most)
        powers = range(math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 308))
        values = (factor * 10.0**power for power in powers if power % every == 0 for factor in factors)
        ticks = [(value, number(value)) for value in values if low <= value <= high]
        return ticks if len(ticks) > 1 else Linear().ticks(low, high, most)


@dataclass(frozen=True)
class TwoSided:
    """Logarithmic in the distance from `origin`, and linear within about `unit` of it."""

    origin: float
    unit: float

    @property
    def note(self) -> str:
        return f"Log axis, both ways from {number(self.origin, self.unit / 10)}; areas are still shares."

    def forward(self, x: np.ndarray) -> np.ndarray:
        return np.arcsinh((x - self.origin) / self.unit) / math.log(10)

    def stretch(self, x: np.ndarray) -> np.ndarray:
        return np.hypot(self.unit, x - self.origin) * math.log(10)

    def ticks(self, low: float, high: float, most: int) -> Ticks:
        every = math.ceil(np.ptp(self.forward(np.array([low, high]))) / most)
        first = math.ceil(math.log10(self.unit))
        last = math.floor(math.log10(max(high - self.origin, self.origin - low)))
        steps = [10.0**power for power in range(first + every - 1, last + 1, every)]
        values = sorted(self.origin + step for step in (0, *steps, *(-step for step in steps)))
        digit = 10.0**first * 1.001 if self.origin else 0
        ticks = [(value, number(value, digit)) for value in values if low <= value <= high]
        return ticks if len(ticks) > 1 else Linear().ticks(low, high, most)


def log_scale(low: float, median: float, spread: float, high: float = math.inf) -> Scale:
    """The log scale that suits values in this range, with this median and interquartile range."""
    if (low > 0 or high < 0) and abs(median) < 10 * spread:
        return Logarithmic(1 if low > 0 else -1)
    round_step = 10.0 ** math.ceil(math.log10(spread / 2))
    return TwoSided(0.0 if abs(median) < 3 * spread else round(median / round_step) * round_step, spread / 2)
