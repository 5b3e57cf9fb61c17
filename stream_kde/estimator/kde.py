"""`StreamKDE`, the public face of the estimator."""

import math
import threading
from array import array
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from stream_kde.arrays import LARGEST, Floats
from stream_kde.columns import VALUE, Columns
from stream_kde.estimator import inputs, serialization
from stream_kde.estimator.options import Options
from stream_kde.estimator.report import describe
from stream_kde.estimator.sketch import Sketch
from stream_kde.estimator.smoothing.distribution import Distribution
from stream_kde.fields import LARGEST_FLOAT, TIME


class StreamKDE:
    """A density estimate that is updated in one pass and bounded memory, and corrected for missing values.

    It is the recursive kernel density estimator of Y. Slaoui (arXiv:1606.06988), which weights each observed value by
    its inverse propensity. The result depends on the events and their order alone. Bad input raises `ValueError` and
    changes nothing. Threads may share one estimator: each call happens as a whole.

    Args:
        method: "recursive", or "nonrecursive" for the Horvitz-Thompson estimator.
        bandwidth: "auto"; the paper's "plugin" or "local"; or a Gaussian kernel's standard deviation.
        gamma0: The recursion's step size is `gamma0 / n`.
        half_life: The number of events after which an event's weight has halved; or a duration in event time, such as
            "10m", for which `update` needs `time`. None never forgets.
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
        half_life: float | str | None = None,
        support: tuple[float | None, float | None] | None = None,
    ) -> None:
        self._open(Sketch.start(Options(method, bandwidth, gamma0, half_life, support)))

    def _open(self, sketch: Sketch) -> None:
        self._lock = threading.RLock()  # around every use of the sketch, since even a read keeps what it works out
        self._state = sketch
        self._inbox = array("d")  # single values that have yet to be added
        low, high = sketch.options.bounds
        self._low = max(low, -LARGEST_FLOAT)
        self._is_untimed = not sketch.options.is_timed
        self._high = min(high, LARGEST_FLOAT)
        self._estimate: Distribution | None = None

    @property
    def _sketch(self) -> Sketch:
        """With every event so far. The caller holds the lock."""
        if self._inbox:
            self._empty_inbox()
        return self._state

    def _empty_inbox(self) -> None:
        """Other threads may append meanwhile."""
        values = self._inbox[:]
        del self._inbox[: len(values)]
        self._estimate = None
        self._state.add(Columns({VALUE: np.frombuffer(values)}))

    @property
    def options(self) -> Options:
        """The arguments that this estimator was made with."""
        return self._state.options

    @property
    def count(self) -> int:
        """The number of events, missing ones included."""
        with self._lock:
            return self._sketch.count

    @property
    def observed(self) -> int:
        """The number of events with an exact value."""
        with self._lock:
            return self._sketch.observed

    @property
    def bandwidth_seconds(self) -> float:
        """CPU time that this object has spent on rebinning and on choosing and applying bandwidths."""
        return self._state.recursion.seconds

    def update(
        self,
        values: Any,
        observed: Any = None,
        covariate: Any = None,
        propensity: Any = None,
        *,
        censored: Any = None,
        weight: Any = None,
        time: Any = None,
    ) -> None:
        """Add one event or a sequence of them. A scalar beside a sequence of values applies to all of them.

        Args:
            values: Numbers, or durations, which count as their seconds. None, NaN, masked entries and the nulls of
                pandas, Polars and Arrow are missing.
            observed: False marks a value as missing, whatever it is.
            covariate: A number or a category, known for every event, that explains which values go missing. A dict of
                columns, or a data frame, is several.
            propensity: The known chance of being observed, in (0, 1]. It takes precedence over the covariate.
            censored: "above" or True if the truth is greater than the value given, and "below" if it is less. False and
                None are exact.
            weight: How many events this one stands for, as with sampled traces. It is finite and above 0, and None is
                1. It acts on the estimate and on merges, not on `count`.
            time: When the event happened: Unix seconds, a `datetime`, a `datetime64` or ISO 8601 text.
        """
        if observed is propensity is censored is weight is time is None and self._is_untimed:
            # One plain, valid number costs no more than an append.
            value = math.nan if values is None else values
            is_plain = isinstance(value, _PLAIN) and not (value < self._low or value > self._high)
            if is_plain and covariate is None:
                self._inbox.append(value)  # which is atomic, and a lock would cost as much as all the rest
                if len(self._inbox) >= _LONGEST_INBOX:
                    with self._lock:
                        self._empty_inbox()
                return
            if is_plain and isinstance(covariate, float) and -LARGEST <= covariate <= LARGEST:
                with self._lock:
                    sketch, self._estimate = self._sketch, None
                    pending = sketch.pending
                    if column := sketch.covariates.unnamed_column():
                        pending.column(column).append(covariate)
                    pending.value.append(value)
                    if len(pending.value) == sketch.block:
                        sketch.add(Columns.empty())
                return
        fields = {"covariate": covariate, "propensity": propensity, "censored": censored, "weight": weight}
        events = inputs.checked_events(values, observed, fields | {"time": time}, self.options.bounds)
        if not self._is_untimed:
            _require_times(events)
        with self._lock:
            self._estimate = None
            self._sketch.add(events)

    def pdf(self, x: Any) -> Any:
        """The density at `x`: a float for a scalar, an array for an array."""
        return _apply(self._current().pdf, x, "x")

    def cdf(self, x: Any) -> Any:
        """The corrected share of the values that are at or below `x`. No kernel is applied."""
        return _apply(self._current().cdf, x, "x")

    def quantile(self, q: Any) -> Any:
        """The least value with the share `q` at or below it. It is infinite past every censoring limit."""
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

    def _current(self) -> Distribution:
        with self._lock:
            sketch = self._sketch  # first, since taking in the inbox outdates the estimate
            estimate = self._estimate = self._estimate or describe.smooth(sketch, sketch.finished())
        if estimate is None:
            raise ValueError("no value has been observed yet, so there is no estimate")
        return estimate

    def snapshot(self, quantiles: Iterable[float] = ()) -> dict[str, Any]:
        """The whole estimate, as JSON types. `quantiles` are levels to give beside the usual seven, such as 0.999."""
        # An estimate that is made for this is not kept: it is larger than the state.
        with self._lock:
            return describe.snapshot_of(self._sketch, self._estimate, quantiles).as_builtins()

    def merge(self, other: "StreamKDE") -> None:
        """Add the events of `other`, which must have the same options. Each side weighs as much as its events."""
        if not isinstance(other, StreamKDE):
            raise ValueError(f"only a StreamKDE can be merged, not {type(other).__name__}")
        if other.options != self.options:
            raise ValueError(f"cannot merge estimators with different options: {self.options} and {other.options}")
        theirs = other.copy()._sketch  # so that two locks are never held at once
        with self._lock:
            merged = self._sketch.merged(theirs)
            merged.recursion.seconds = self.bandwidth_seconds
            self._state, self._estimate = merged, None

    def copy(self) -> "StreamKDE":
        """An independent estimator with the same state."""
        with self._lock:
            return from_sketch(self._sketch.copy())

    def to_bytes(self) -> bytes:
        """The whole state, versioned and checksummed. Every later release opens it."""
        with self._lock:
            return serialization.encode(self._sketch)

    @classmethod
    def from_bytes(cls, data: bytes) -> "StreamKDE":
        """The estimator that `to_bytes` stored. Raises `ValueError` if the bytes are damaged or too new."""
        kde = cls.__new__(cls)
        kde._open(serialization.decode(data))
        return kde

    def __getstate__(self) -> dict[str, Any]:
        """Pickles and copies hold the stored form, so they outlive changes to the classes behind it."""
        others = {name: value for name, value in vars(self).items() if name not in _OWN_ATTRIBUTES}
        return others | {"_sketch": self.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open(serialization.decode(state["_sketch"]))

    def __repr__(self) -> str:
        return f"<StreamKDE of {self.count} events, {self.options}>"


_PLAIN = (float, int)
_LONGEST_INBOX = 4096
_OWN_ATTRIBUTES = ("_lock", "_state", "_inbox", "_low", "_high", "_is_untimed", "_estimate")


def from_sketch(sketch: Sketch) -> StreamKDE:
    kde = StreamKDE.__new__(StreamKDE)
    kde._open(sketch)
    return kde


def _require_times(events: Columns) -> None:
    absent = np.isnan(events.arrays.get(TIME.name, np.full(len(events), np.nan)))
    if absent.any():
        raise ValueError(f"a half_life in time needs each event's time, but time[{absent.argmax()}] is missing")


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
