"""The parts of a snapshot that are drawn, checked as they are read, since anyone can write to the topic."""

from typing import Literal

import msgspec


class Bandwidth(msgspec.Struct):
    rule: str
    value: float | None


class Propensity(msgspec.Struct):
    model: str


class Drift(msgspec.Struct):
    score: float | None
    flagged: bool


class Doubt(msgspec.Struct):
    code: str
    message: str


class Snapshot(msgspec.Struct):
    version: Literal[1]
    stream: str
    time: str
    count: int
    observed: int
    effective_count: float
    x: list[float]
    density: list[float]
    lower: list[float]
    upper: list[float]
    uncorrected: list[float]
    quantiles: dict[str, float | None]
    mean: float | None
    min: float | None
    max: float | None
    bandwidth: Bandwidth
    propensity: Propensity
    drift: Drift
    warnings: list[Doubt]

    def __post_init__(self) -> None:
        if {len(curve) for curve in (self.density, self.lower, self.upper, self.uncorrected)} != {len(self.x)}:
            raise ValueError("the curves are not as long as x")

    @property
    def drawable(self) -> bool:
        return len(self.x) > 1 and self.x[0] < self.x[-1] and max(self.density) > 0


decode = msgspec.json.Decoder(Snapshot).decode
