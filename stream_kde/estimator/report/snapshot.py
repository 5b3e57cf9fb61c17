"""The snapshot's fields. Its JSON, its schema, the metrics, the plots and the page all take them from here.

Bounds and choices are stated for the schema only, so that a reader still opens what a later release has added to.
"""

from collections.abc import Iterable
from numbers import Real
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Struct

from stream_kde.estimator.options import RULES

LEVELS = ("0.01", "0.05", "0.25", "0.5", "0.75", "0.95", "0.99")
MODELS = ("constant", "category", "numeric", "additive", "supplied")
MOST_QUANTILES = 100


def levels_with(quantiles: Iterable[float]) -> tuple[str, ...]:
    """The usual levels and these, in order, as the keys of `Snapshot.quantiles`."""
    more = list(quantiles) if isinstance(quantiles, Iterable) and not isinstance(quantiles, str) else [quantiles]
    if len(more) > MOST_QUANTILES:
        raise ValueError(f"quantiles takes up to {MOST_QUANTILES} levels, not {len(more)}")
    for level in more:
        if isinstance(level, bool) or not isinstance(level, Real) or not 0 <= float(level) <= 1:
            raise ValueError(f"quantiles must be numbers from 0 to 1, such as 0.999 for p99.9, not {level!r:.60}")
    texts = (
        np.format_float_positional(level if isinstance(level, np.floating) else abs(float(level)), trim="-")
        for level in more
    )
    return tuple(sorted({*LEVELS, *texts}, key=float))


def about(description: str, **constraints: Any) -> msgspec.Meta:
    return msgspec.Meta(description=description, extra_json_schema=constraints or None)


_SHARE = {"minimum": 0, "maximum": 1}
_SHARES = {"items": {"type": "number", **_SHARE}}
_HEIGHTS = {"items": {"type": "number", "minimum": 0}}


class Bandwidth(Struct):
    rule: Annotated[str, about("How it was chosen.", enum=[*RULES, "fixed"])]
    value: Annotated[float | None, about("The typical bandwidth, in the values' units.", minimum=0)]
    I1: Annotated[float | None, about("The paper's I1; null for other rules.")]
    I2: Annotated[float | None, about("The paper's I2; null for other rules.")]
    amwise: Annotated[float | None, about("The estimated AMWISE; null for other rules.")]


class Propensity(Struct):
    model: Annotated[str, about("What covers the most events.", enum=list(MODELS))]
    rate: Annotated[float | None, about("The share of observations that have a value.", **_SHARE)]
    covariate: Annotated[list[float | str], about("Points of a numeric covariate, or the commonest categories.")]
    chance: Annotated[list[float], about("The propensity at each of them.", items={"type": "number", **_SHARE})]


class Drift(Struct):
    score: Annotated[
        float | None,
        about("The largest gap between the recent and long-run distribution functions, both corrected.", **_SHARE),
    ]
    threshold: Annotated[
        float | None, about("The score above which drift is flagged. A change in a tail lowers it.", minimum=0)
    ]
    flagged: bool
    recent_count: Annotated[int, about("The observations that count as recent.", minimum=0)]
    recent_observed_share: Annotated[float | None, about("The share of those that have a value.", **_SHARE)]
    moved: Annotated[
        str | None, about("What has changed, if flagged.", enum=["level", "spread", "upper_tail", "lower_tail", None])
    ] = None
    direction: Annotated[
        str | None, about("Towards larger or smaller values; a spread that grows is up.", enum=["up", "down", None])
    ] = None
    message: Annotated[str | None, about("The same in words, with the shares that show it.")] = None


class Spike(Struct):
    value: float
    share: Annotated[float, about("Of the corrected mass.", **_SHARE)]


class Discrete(Struct):
    x: Annotated[list[float], about("The commonest values, in order. They hold 99% of the mass or more.")]
    share: Annotated[list[float], about("Each one's corrected share.", **_SHARES)]
    lower: Annotated[list[float], about("The lower end of its 95% interval.", **_SHARES)]
    upper: Annotated[list[float], about("The upper end.", **_SHARES)]
    uncorrected: Annotated[list[float], about("Its share of the observed values, unweighted.", **_SHARES)]

    def __post_init__(self) -> None:
        if {len(each) for each in (self.share, self.lower, self.upper, self.uncorrected)} != {
            len(self.x)
        } or not self.x:
            raise ValueError("the shares are not as long as x")


class Diagnostic(Struct):
    code: Annotated[str, about("Stable; docs/method.md lists them.")]
    message: str


class Snapshot(Struct):
    version: Literal[1]
    count: Annotated[int, about("Observations, missing ones included.", minimum=0)]
    observed: Annotated[int, about("Observations with a value.", minimum=0)]
    effective_count: Annotated[
        float, about("The number of independent, equally weighted values that would be as precise.", minimum=0)
    ]
    x: Annotated[list[float], about("Increasing points, not always evenly spaced. Empty until a value is seen.")]
    density: Annotated[list[float], about("The corrected density at x. The trapezoid rule gives 1.", **_HEIGHTS)]
    lower: Annotated[list[float], about("The lower edge of the pointwise 95% band.", **_HEIGHTS)]
    upper: Annotated[list[float], about("The upper edge of the band.", **_HEIGHTS)]
    uncorrected: Annotated[list[float], about("The density of the observed values alone, unweighted.", **_HEIGHTS)]
    quantiles: Annotated[
        dict[str, float | None],
        about(
            "By level: these seven, and any that were asked for. Corrected. Null until a value is seen.",
            required=list(LEVELS),
            properties={level: {"type": ["number", "null"]} for level in LEVELS},
        ),
    ]
    mean: Annotated[float | None, about("Corrected for missing values.")]
    min: Annotated[float | None, about("The smallest value seen.")]
    max: Annotated[float | None, about("The largest value seen.")]
    bandwidth: Bandwidth
    propensity: Propensity
    drift: Drift
    warnings: Annotated[list[Diagnostic], about("What makes the estimate doubtful, and what to do about it.")]
    below: Annotated[list[float], about("The corrected share of the values at or below each x.", **_SHARES)] = []
    spikes: Annotated[
        list[Spike], about("Values far commoner than their neighbours: narrow triangles in density.")
    ] = []
    discrete: Annotated[Discrete | None, about("For a stream of a few distinct values; otherwise null.")] = None

    def __post_init__(self) -> None:
        if {len(curve) for curve in (self.density, self.lower, self.upper, self.uncorrected)} != {len(self.x)}:
            raise ValueError("the curves are not as long as x")
        if len(self.below) not in (0, len(self.x)):
            raise ValueError("below is not as long as x")

    @property
    def drawable(self) -> bool:
        return len(self.x) > 1 and self.x[0] < self.x[-1] and max(self.density) > 0

    def without_curves(self) -> "Snapshot":
        """It takes a small share of the memory."""
        propensity = msgspec.structs.replace(self.propensity, covariate=[], chance=[])
        return msgspec.structs.replace(
            self, x=[], density=[], lower=[], upper=[], uncorrected=[], below=[], discrete=None, propensity=propensity
        )
