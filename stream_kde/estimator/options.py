"""The estimator's settings, checked once."""

import math
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real

from stream_kde import times

METHODS = ("recursive", "nonrecursive")
RULES = ("auto", "plugin", "local")


@dataclass(frozen=True, slots=True)
class Options:
    """The arguments of `StreamKDE`, in a canonical form that can be compared."""

    method: str = "recursive"
    bandwidth: str | float = "auto"
    gamma0: float = 1.0
    half_life: float | str | None = None  # events, or a duration
    support: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"method must be 'recursive' or 'nonrecursive', not {self.method!r}")
        if not (isinstance(self.bandwidth, str) and self.bandwidth in RULES):
            self._number("bandwidth", 1e-300, 1e300, f"{', '.join(map(repr, RULES))} or a positive number")
        self._number("gamma0", math.nextafter(0.4, 1), 10, "a number above 2/5, and 10 at most")
        if self.method == "nonrecursive" and self.gamma0 != 1:
            raise ValueError("gamma0 is a step size of the recursive method; leave it at 1 for 'nonrecursive'")
        if isinstance(self.half_life, str | timedelta):
            object.__setattr__(self, "half_life", _duration(self.half_life))
            if self.gamma0 != 1:
                raise ValueError("gamma0 weighs events by their order; leave it at 1 with a half_life in time")
        elif self.half_life is not None:
            self._number("half_life", 1, 1e18, 'a number of events, 1 or more, or a duration such as "10m"')
        object.__setattr__(self, "support", _support(self.support))

    @property
    def is_timed(self) -> bool:
        """Whether each event needs a time."""
        return isinstance(self.half_life, str)

    @property
    def bounds(self) -> tuple[float, float]:
        """The support, with infinities for its open ends."""
        low, high = self.support or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    def _number(self, name: str, low: float, high: float, wanted: str) -> None:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
            raise ValueError(f"{name} must be {wanted}, not {value!r}")
        object.__setattr__(self, name, float(value))


def _duration(given: str | timedelta) -> str:
    """In the largest unit that divides it, so that equal durations are equal options."""
    try:
        milliseconds = round(1000 * times.duration(given))
    except ValueError as error:
        raise ValueError(f"half_life {error}") from None
    if milliseconds < 1:
        raise ValueError(f"half_life must be at least 1ms, not {given!r}")
    unit, size = next((unit, size) for unit, size in reversed(times.MILLISECONDS.items()) if milliseconds % size == 0)
    return f"{milliseconds // size}{unit}"


def _support(support: tuple[float | None, float | None] | None) -> tuple[float | None, float | None] | None:
    if support is None:
        return None
    problem = f"support must be (low, high) with low < high, either of which may be None, not {support!r}"
    try:
        first, second = support
        low = -math.inf if first is None else float(first)
        high = math.inf if second is None else float(second)
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if isinstance(support, str) or not low < high:
        raise ValueError(problem)
    ends = None if math.isinf(low) else low, None if math.isinf(high) else high
    return None if ends == (None, None) else ends
