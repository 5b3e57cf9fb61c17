"""The snapshot's fields. Its JSON, its schema, the metrics, the plots and the page all take them from here.

Bounds and choices are stated for the schema only, so that a reader still opens what a later release has added to.
"""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Struct

from stream_kde.estimator.options import RULES

LEVELS = ("0.01", "0.05", "0.25", "0.5", "0.75", "0.95", "0.99")
MODELS = ("constant", "category", "numeric", "additive", "supplied")


def about(description: str, **constraints: Any) -> msgspec.Meta:
    return msgspec.Meta(description=description, extra_json_schema=constraints or None)


_SHARE = {"minimum": 0, "maximum": 1}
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
    threshold: Annotated[float | None, about("The score above which drift is flagged.", minimum=0)]
    flagged: bool
    recent_count: Annotated[int, about("The observations that count as recent.", minimum=0)]
    recent_observed_share: Annotated[float | None, about("The share of those that have a value.", **_SHARE)]


class Diagnostic(Struct):
    code: Annotated[str, about("Stable; docs/method.md lists them.")]
    message: str


class Snapshot(Struct):
    version: Literal[1]
    count: Annotated[int, about("Observations, missing ones included.", minimum=0)]
    observed: Annotated[int, about("Observations with a value.", minimum=0)]
    effective_count: Annotated[
        float, about("The number of equally weighted values that would be as precise.", minimum=0)
    ]
    x: Annotated[list[float], about("Increasing points, not always evenly spaced. Empty until a value is seen.")]
    density: Annotated[list[float], about("The corrected density at x. The trapezoid rule gives 1.", **_HEIGHTS)]
    lower: Annotated[list[float], about("The lower edge of the pointwise 95% band.", **_HEIGHTS)]
    upper: Annotated[list[float], about("The upper edge of the band.", **_HEIGHTS)]
    uncorrected: Annotated[list[float], about("The density of the observed values alone, unweighted.", **_HEIGHTS)]
    quantiles: Annotated[
        dict[str, float | None],
        about(
            "Corrected for missing values. Null until a value is seen.",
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
    warnings: Annotated[list[Diagnostic], about("What makes the estimate doubtful.")]

    def __post_init__(self) -> None:
        if {len(curve) for curve in (self.density, self.lower, self.upper, self.uncorrected)} != {len(self.x)}:
            raise ValueError("the curves are not as long as x")

    @property
    def drawable(self) -> bool:
        return len(self.x) > 1 and self.x[0] < self.x[-1] and max(self.density) > 0

    def without_curves(self) -> "Snapshot":
        """It takes a small share of the memory."""
        propensity = msgspec.structs.replace(self.propensity, covariate=[], chance=[])
        return msgspec.structs.replace(
            self, x=[], density=[], lower=[], upper=[], uncorrected=[], propensity=propensity
        )
