"""What a bandwidth rule gives back."""

from dataclasses import dataclass, field

from stream_kde.arrays import Floats


@dataclass(frozen=True, slots=True)
class Curve:
    """A smoothed density on increasing points, linear between them. Its scale is arbitrary."""

    x: Floats
    # The density, the uncorrected density and the noise: the estimate's variance, divided by a density of mass 1.
    heights: Floats
    bandwidth: dict[str, float] = field(default_factory=dict)  # the snapshot's figures
