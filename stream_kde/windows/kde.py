"""`WindowedKDE`, the public face of the windows."""

import math
import threading
from typing import Any

import numpy as np

from stream_kde import times
from stream_kde.columns import RECORD_TIME
from stream_kde.estimator import inputs
from stream_kde.estimator.inputs.containers import for_each_event
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import Sketch
from stream_kde.fields import TIME
from stream_kde.windows import storage, tally
from stream_kde.windows.options import Duration, WindowOptions, microseconds
from stream_kde.windows.period import Period
from stream_kde.windows.timeline import Timeline


class WindowedKDE:
    """Estimates for any range of time, from tumbling windows that are aligned to the Unix epoch.

    Missing values are corrected for by what the whole stream has shown, however few events a window has. The result
    depends on the events and their order alone. Bad input raises `ValueError` and changes nothing. Threads may
    share one: each call happens as a whole.

    Args:
        size: A window's length: a number and ms, s, m, h or d, or a `timedelta`.
        grace: How far the highest time may pass a window's end before that window is final. None never closes one.
        keep: How far it may pass before the window is dropped. None never drops one.
        options: Those of `StreamKDE`. A half-life forgets propensities, but no window's values.

    >>> windows = WindowedKDE("1h")
    >>> windows.update([10, 11, 50, None], time="2026-04-03T09:30Z", covariate=["fast", "fast", "slow", "slow"])
    >>> windows.update([12, 13, 14], time="2026-04-03T10:30Z", covariate="fast")
    >>> windows.between("2026-04-03T09:00Z", "2026-04-03T10:00Z").snapshot()["mean"]
    30.25
    """

    def __init__(
        self, size: Duration = "1h", grace: Duration | None = None, keep: Duration | None = None, **options: Any
    ) -> None:
        self._open(Timeline(Sketch.start(Options(**options)), WindowOptions.of(size, grace, keep)))

    def _open(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._lock = threading.Lock()

    @property
    def count(self) -> int:
        """The number of events, with the missing, the late and the dropped ones."""
        with self._lock:
            return self._sketch.count

    @property
    def late(self) -> int:
        """The number of events that came too late for their window."""
        return self._timeline.late

    @property
    def _sketch(self) -> Sketch:
        return self._timeline.sketch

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
        received: Any = None,
    ) -> None:
        """Add one event or a sequence of them, as `StreamKDE.update` does.

        Args:
            time: When each happened: Unix seconds, a `datetime`, a `datetime64` or ISO 8601 text. It is needed.
            received: When each arrived, if its `time` comes from a clock that may be wrong. A time more than five
                minutes past this closes and drops no window.
        """
        fields = {"covariate": covariate, "propensity": propensity, "censored": censored, "weight": weight}
        events = inputs.checked_events(values, observed, fields | {"time": time}, self._sketch.options.bounds)
        if not len(events):
            return
        absent = np.isnan(events.arrays.get(TIME.name, np.full(1, np.nan)))
        if absent.any():
            which = "time" if time is None else f"time[{absent.argmax()}]"
            raise ValueError(f"{which} is missing; every event needs a time to be put in a window")
        if received is not None:
            arrivals = times.seconds_array(received, "received")
            events.arrays[RECORD_TIME] = for_each_event(arrivals, received, len(events), "received")
        with self._lock:
            self._timeline.add(events)
            self._timeline.drop_old()

    def between(self, start: Any = None, end: Any = None) -> Period:
        """The windows that start at or after `start` and before `end`, added together. None is no limit."""
        timeline = self._timeline
        first, last = _limit("start", start, -math.inf), _limit("end", end, math.inf)
        if first > last:
            raise ValueError(f"start must not be after end, but {start!s:.60} is after {end!s:.60}")
        with self._lock:
            numbers = [at for at in (*timeline.closed, *timeline.open) if first <= at * timeline.options.size < last]
            windows = timeline.windows(numbers)
        return Period(tally.add([window.tally for window in windows]), self._sketch.options)

    def to_bytes(self) -> bytes:
        """The whole state, versioned and checksummed. Every later release opens it."""
        with self._lock:
            return storage.encode(self._timeline)

    @classmethod
    def from_bytes(cls, data: bytes) -> "WindowedKDE":
        """The windows that `to_bytes` stored. Raises `ValueError` if the bytes are damaged or too new."""
        windows = cls.__new__(cls)
        windows._open(storage.decode(data))
        return windows

    def __getstate__(self) -> dict[str, Any]:
        """Pickles and copies hold the stored form, so they outlive changes to the classes behind it."""
        return vars(self) | {"_timeline": self.to_bytes(), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open(storage.decode(state["_timeline"]))

    def __repr__(self) -> str:
        return (
            f"<WindowedKDE of {self.count} events in {len(self._timeline.closed) + len(self._timeline.open)} windows>"
        )


def _limit(name: str, given: Any, otherwise: float) -> float:
    """In microseconds."""
    if isinstance(given, float) and math.isinf(given):
        return given
    try:
        seconds = times.seconds(given)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
    return otherwise if math.isnan(seconds) else int(microseconds(seconds))
