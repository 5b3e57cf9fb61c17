"""What a bandwidth rule gives back."""

from dataclasses import dataclass, field

from stream_kde.estimator.arrays import Floats


@dataclass(frozen=True, slots=True)
class Curve:
    """A smoothed density on increasing points, linear between them. Its scale is arbitrary."""

    x: Floats
    density: Floats
    uncorrected: Floats
    noise: Floats  # the variance of the estimate, divided by the density, where the density has mass 1
    bandwidth: dict[str, float] = field(default_factory=dict)  # the snapshot's figures
