"""The snapshot's fields. Its JSON, its schema, the metrics, the plots and the page all take them from here.

Bounds and choices are stated for the schema only, so that a reader still opens what a later release has added to.
"""

import math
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
_CURVES = ("x", "density", "lower", "upper", "uncorrected", "below")


def levels_with(quantiles: Iterable[float]) -> tuple[str, ...]:
    """The usual levels and these, in order, as the keys of `Snapshot.quantiles`."""
    if isinstance(quantiles, tuple | list) and not quantiles:
        return LEVELS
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
    covariate: Annotated[list[float | str], about("Of the strongest covariate: its points, or commonest categories.")]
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


class Censored(Struct):
    count: Annotated[int, about("Observations whose value is only a limit.", minimum=0)] = 0
    above: Annotated[float, about("The share of the mass that lies above every limit.", **_SHARE)] = 0.0
    below: Annotated[float, about("The share of the mass that lies below every limit.", **_SHARE)] = 0.0
    above_limit: Annotated[float | None, about("What the share above lies above; null if there is none.")] = None
    below_limit: Annotated[float | None, about("What the share below lies below; null if there is none.")] = None
    mean_bound: Annotated[
        str | None,
        about(
            "The mean counts those shares at their limits: what bound that is.",
            enum=["lower", "upper", "neither", None],
        ),
    ] = None


class Driver(Struct):
    name: Annotated[str | None, about("Null for the covariate that has no name.")]
    kind: Annotated[str, about("How it is modelled.", enum=["numeric", "category"])]
    explains: Annotated[float, about("Its share of the variance of being observed; 0 within chance.", **_SHARE)]


class Correction(Struct):
    drivers: Annotated[list[Driver], about("The covariates, with the one that explains most first.")]
    shift: Annotated[float, about("The largest gap between the corrected and uncorrected CDFs.", **_SHARE)]
    uncorrected_mean: Annotated[float, about("Of the exact values alone, unweighted.")]
    design_effect: Annotated[float, about("How many times uneven weights raise the variance.", minimum=1)]


class Diagnostic(Struct):
    code: Annotated[str, about("Stable; docs/method.md and docs/missing.md list them.")]
    message: str


class Snapshot(Struct):
    version: Literal[1]
    count: Annotated[int, about("Observations, missing ones included.", minimum=0)]
    observed: Annotated[int, about("Observations with an exact value.", minimum=0)]
    effective_count: Annotated[
        float, about("The number of independent, equally weighted values that would be as precise.", minimum=0)
    ]
    x: Annotated[list[float], about("Increasing points, not always evenly spaced. Empty until a value is seen.")]
    density: Annotated[
        list[float], about("The corrected density at x. Its area is 1, less `censored`'s shares.", **_HEIGHTS)
    ]
    lower: Annotated[list[float], about("The lower edge of the pointwise 95% band.", **_HEIGHTS)]
    upper: Annotated[list[float], about("The upper edge of the band.", **_HEIGHTS)]
    uncorrected: Annotated[list[float], about("The density of the observed values alone, unweighted.", **_HEIGHTS)]
    quantiles: Annotated[
        dict[str, float | None],
        about(
            "By level: these seven, and any that were asked for. Corrected. Null with no value, or past every limit.",
            required=list(LEVELS),
            properties={level: {"type": ["number", "null"]} for level in LEVELS},
        ),
    ]
    mean: Annotated[float | None, about("Corrected for missing values. `censored.mean_bound` says if it is a bound.")]
    min: Annotated[float | None, about("The smallest value or limit seen.")]
    max: Annotated[float | None, about("The largest value or limit seen.")]
    bandwidth: Bandwidth
    propensity: Propensity
    drift: Drift
    warnings: Annotated[list[Diagnostic], about("What makes the estimate doubtful, and what to do about it.")]
    below: Annotated[list[float], about("The corrected share of the values at or below each x.", **_SHARES)] = []
    spikes: Annotated[
        list[Spike], about("Values far commoner than their neighbours: narrow triangles in density.")
    ] = []
    discrete: Annotated[Discrete | None, about("For a stream of a few distinct values; otherwise null.")] = None
    censored: Censored = msgspec.field(default_factory=Censored)
    quantile_bounds: Annotated[
        dict[str, Annotated[list[float | None], msgspec.Meta(min_length=2, max_length=2)]],
        about(
            "For each quantile, its lowest and highest whatever the missing values were. Null for no bound.",
            properties={level: {"type": "array", "items": {"type": ["number", "null"]}} for level in LEVELS},
        ),
    ] = {}
    correction: Annotated[Correction | None, about("Null if there is no value, or nothing to correct it by.")] = None

    def __post_init__(self) -> None:
        if {len(curve) for curve in (self.density, self.lower, self.upper, self.uncorrected)} != {len(self.x)}:
            raise ValueError("the curves are not as long as x")
        if len(self.below) not in (0, len(self.x)):
            raise ValueError("below is not as long as x")

    @property
    def missing(self) -> int:
        """The observations with neither a value nor a limit."""
        return self.count - self.observed - self.censored.count

    def quantile(self, level: str) -> float | None:
        """As `quantiles` has it, but infinite where it lies past every limit."""
        if (found := self.quantiles.get(level)) is not None or not self.censored.count:
            return found
        is_below = self.censored.below > 0 and (float(level) <= self.censored.below or not self.censored.above)
        return -math.inf if is_below else math.inf

    @property
    def drawable(self) -> bool:
        return len(self.x) > 1 and self.x[0] < self.x[-1] and max(self.density) > 0

    def as_builtins(self) -> dict[str, Any]:
        """As JSON types. The curves are that already, so they are shared rather than copied."""
        curves = {name: getattr(self, name) for name in _CURVES}
        return msgspec.to_builtins(msgspec.structs.replace(self, **{name: [] for name in curves})) | curves

    def without_curves(self) -> "Snapshot":
        """It takes a small share of the memory."""
        propensity = msgspec.structs.replace(self.propensity, covariate=[], chance=[])
        return msgspec.structs.replace(self, **{name: [] for name in _CURVES}, discrete=None, propensity=propensity)
