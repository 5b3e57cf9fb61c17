"""`StreamKDE`, the public face of the estimator."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from stream_kde.arrays import LARGEST, Floats
from stream_kde.estimator import drift, snapshot, state
from stream_kde.estimator.doubts import doubts
from stream_kde.estimator.estimate import Estimate
from stream_kde.estimator.events import Buffer, Events, checked_covariate, checked_propensity, checked_values
from stream_kde.estimator.options import Options
from stream_kde.estimator.propensity import Categories
from stream_kde.estimator.recursion import RECENT, Recursion, block_size


class StreamKDE:
    """A density estimate that is updated in one pass and bounded memory, and corrected for missing values.

    The result depends on the events and their order alone. Bad input raises `ValueError` and changes nothing.

    Args:
        method: "recursive", or "nonrecursive" for the Horvitz-Thompson estimator.
        bandwidth: "auto"; the paper's "plugin" or "local"; or a Gaussian kernel's standard deviation.
        gamma0: The recursion's step size is `gamma0 / n`.
        half_life: The number of events after which an event's weight has halved. None never forgets.
        support: `(low, high)`, either of which may be None. A value outside it is refused.

    Here the slow region loses three readings in four, which the covariate makes up for:

    >>> kde = StreamKDE()
    >>> kde.update([10, 11, 12, 13], covariate="fast")
    >>> kde.update([50, None, None, None], covariate="slow")
    >>> kde.snapshot()["mean"]
    30.75
    """

    def __init__(
        self,
        method: str = "recursive",
        bandwidth: str | float = "auto",
        gamma0: float = 1.0,
        half_life: float | None = None,
        support: tuple[float | None, float | None] | None = None,
    ) -> None:
        self._open(Recursion.start(Options(method, bandwidth, gamma0, half_life, support)), None, Categories())

    def _open(self, recursion: Recursion, waiting: Events | None, categories: Categories) -> None:
        self._recursion, self._categories = recursion, categories
        self._block = block_size(recursion.options)
        low, high = recursion.options.bounds
        self._low, self._high = max(low, -_LARGEST_FLOAT), min(high, _LARGEST_FLOAT)
        self._buffer = Buffer()
        if waiting is not None:
            self._buffer.extend(waiting)
        self._estimate: Estimate | None = None
        self._smoothing_seconds = 0.0

    @property
    def options(self) -> Options:
        """The arguments that this estimator was made with."""
        return self._recursion.options

    @property
    def count(self) -> int:
        """The number of events, missing ones included."""
        return self._recursion.count + len(self._buffer.value)

    @property
    def observed(self) -> int:
        """The number of events with a value."""
        return self._recursion.observed + int(np.count_nonzero(~np.isnan(np.frombuffer(self._buffer.value))))

    @property
    def bandwidth_seconds(self) -> float:
        """CPU time that this object has spent on redrawing its table and on choosing and applying bandwidths."""
        return self._recursion.seconds + self._smoothing_seconds

    def update(self, values: Any, observed: Any = None, covariate: Any = None, propensity: Any = None) -> None:
        """Add one event or a sequence of them. A scalar beside a sequence of values applies to all of them.

        Args:
            values: Numbers. None, NaN, masked entries and the nulls of pandas and Polars are missing.
            observed: False marks a value as missing, whatever it is.
            covariate: A number or a category, known for every event, that explains which values go missing.
            propensity: The known chance of being observed, in (0, 1]. It takes precedence over the covariate.
        """
        if observed is None and propensity is None and (isinstance(values, float | int) or values is None):
            # One plain number costs no more than an append.
            if values is None or values != values:
                values = math.nan
            elif not self._low <= values <= self._high:
                checked_values(values, None, self.options.bounds)
            if covariate is None or (isinstance(covariate, float) and -LARGEST <= covariate <= LARGEST):
                buffer = self._buffer
                if covariate is not None:
                    buffer.extra(0).append(covariate)
                buffer.value.append(values)
                self._estimate = None
                if len(buffer.value) == self._block:
                    self._add(Events(np.empty(0)))
                return
        value = checked_values(values, observed, self.options.bounds)
        chance = None if propensity is None else checked_propensity(propensity, value.size)
        number, names = (None, None) if covariate is None else checked_covariate(covariate, value.size)
        self._add(Events(value, number, None if names is None else self._categories.slots(names), chance))

    def _add(self, events: Events) -> None:
        self._estimate = None
        if len(self._buffer.value) + len(events) < self._block:
            self._buffer.extend(events)
            return
        if waiting := len(self._buffer.value):
            # Copying a short batch to the buffer's end costs less than a second pass through the recursion.
            joined = len(events) if len(events) < _SHORT_BATCH else self._block - waiting
            first, self._buffer = self._buffer.before(events[:joined]), Buffer()
            self._add_blocks(first)
            events = events[joined:]
        if len(events):
            self._add_blocks(events)

    def _add_blocks(self, events: Events) -> None:
        """The buffer must be empty. It gets what does not fill a block."""
        if full := len(events) - len(events) % self._block:
            self._recursion.add_blocks(events[:full])
        self._buffer.extend(events[full:])

    def pdf(self, x: Any) -> Any:
        """The density at `x`: a float for a scalar, an array for an array."""
        return _apply(self._current().pdf, x, "x")

    def cdf(self, x: Any) -> Any:
        """The chance of a value at or below `x`."""
        return _apply(self._current().cdf, x, "x")

    def quantile(self, q: Any) -> Any:
        """The value below which the share `q` lies. It is always within the observed range."""
        shares = _floats(q, "q")
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError("q must be between 0 and 1")
        return _apply(self._current().quantile, shares, "q")

    def band(self, x: Any, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper ends of a pointwise confidence band for the density at `x`."""
        if not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise ValueError(f"level must be between 0 and 1, not {level!r}")
        at = _floats(x, "x")
        low, high = self._current().band(at.ravel(), level)
        return _shaped(low, at), _shaped(high, at)

    def _current(self) -> Estimate:
        if self._estimate is None:
            self._estimate = self._smooth(self._recursion.finished(self._buffer.events()))
        if self._estimate is None:
            raise ValueError("no value has been observed yet, so there is no estimate")
        return self._estimate

    def _smooth(self, finished: Recursion) -> Estimate | None:
        started = time.thread_time()
        estimate = Estimate(finished) if finished.observed else None
        self._smoothing_seconds += time.thread_time() - started
        return estimate

    def snapshot(self) -> dict[str, Any]:
        """The whole estimate, as JSON types."""
        waiting = self._buffer.events()
        finished = self._recursion.finished(waiting)
        # The estimate is not kept here: it is larger than the state, and a worker holds many streams.
        estimate = self._estimate or self._smooth(finished)
        long_run, size = (None, 0.0) if estimate is None else (estimate.cells.profile, estimate.effective_count)
        forgets = self.options.half_life is not None
        drifted = drift.measure(self._windows(finished, waiting), long_run, size, forgets)
        model = finished.propensity
        if model is not None:
            model.learn(finished.recursive)
        rate = finished.rate() if finished.count else None
        return snapshot.describe(finished, estimate) | {
            "propensity": snapshot.describe_propensity(model, self._categories.names, rate),
            "drift": drifted,
            "warnings": doubts(finished, estimate, model),
        }

    def _windows(self, finished: Recursion, waiting: Events) -> list[drift.Window]:
        """The recent events: those waiting for their block, with and without the ones before them."""
        if not self._recursion.count or len(waiting) > RECENT:
            return [finished.window(waiting[len(waiting) - min(RECENT, finished.count // 3) :])]
        if not len(waiting):
            return [self._recursion.recent()]
        latest = finished.window(waiting)
        return [self._recursion.recent() + latest, *([latest] if len(waiting) >= RECENT // 4 else [])]

    def merge(self, other: "StreamKDE") -> None:
        """Add the events of `other`, which must have the same options. Each side weighs as much as its events."""
        if not isinstance(other, StreamKDE):
            raise ValueError(f"only a StreamKDE can be merged, not {type(other).__name__}")
        if other.options != self.options:
            raise ValueError(f"cannot merge estimators with different options: {self.options} and {other.options}")
        if not other.count:
            return
        spent = self.bandwidth_seconds
        if not self.count:
            self._open(other._recursion.copy(), other._buffer.events(), Categories(other._categories.names))
        else:
            mine, theirs = self._settled(), other._settled()
            mine.absorb(theirs, other._categories, self._categories)
            self._open(mine, None, self._categories)
        self._recursion.seconds = spent

    def _settled(self) -> Recursion:
        waiting = self._buffer.events()
        finished = self._recursion.finished(waiting)
        finished.latest = self._windows(finished, waiting)[0]
        return finished

    def copy(self) -> "StreamKDE":
        """An independent estimator with the same state."""
        twin = StreamKDE.__new__(StreamKDE)
        twin._open(self._recursion.copy(), self._buffer.events(), Categories(self._categories.names))
        twin._recursion.seconds = 0.0
        return twin

    def to_bytes(self) -> bytes:
        """The whole state, versioned and checksummed. Every later release opens it."""
        return state.encode(self._recursion, self._buffer.events(), self._categories)

    @classmethod
    def from_bytes(cls, data: bytes) -> "StreamKDE":
        """The estimator that `to_bytes` stored. Raises `ValueError` if the bytes are damaged or too new."""
        kde = cls.__new__(cls)
        kde._open(*state.decode(data))
        return kde

    def __repr__(self) -> str:
        return f"<StreamKDE of {self.count} events, {self.options}>"


_SHORT_BATCH = 32_768
_LARGEST_FLOAT = float(np.finfo(np.float64).max)


def _floats(given: Any, name: str) -> Floats:
    try:
        return np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be a number or an array of numbers") from None


def _shaped(result: Floats, like: Floats) -> Any:
    return result.reshape(like.shape) if like.ndim else float(result[0])


def _apply(function: Callable[[Floats], Floats], given: Any, name: str) -> Any:
    at = _floats(given, name)
    return _shaped(function(at.ravel()), at)
