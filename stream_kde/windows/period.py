"""`Period`: the sum of some windows, read as an estimator is."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import msgspec

from stream_kde.estimator.kde import StreamKDE, from_sketch
from stream_kde.estimator.options import Options
from stream_kde.windows.report import sketch_of, snapshot_of
from stream_kde.windows.tally import Tally


class Period:
    """The events of some windows, corrected for missing values. Its methods are those of `StreamKDE`."""

    def __init__(self, tally: Tally, options: Options | None = None) -> None:
        self._tally = tally
        self._options = options or Options()

    @property
    def count(self) -> int:
        """The number of events, missing ones included."""
        return self._tally.count

    @property
    def observed(self) -> int:
        """The number of events with an exact value."""
        return self._tally.observed

    def pdf(self, x: Any) -> Any:
        return self._kde.pdf(x)

    def cdf(self, x: Any) -> Any:
        return self._kde.cdf(x)

    def quantile(self, q: Any) -> Any:
        return self._kde.quantile(q)

    def band(self, x: Any, level: float = 0.95) -> tuple[Any, Any]:
        return self._kde.band(x, level)

    def snapshot(self, quantiles: Sequence[float] = ()) -> dict[str, Any]:
        return msgspec.to_builtins(snapshot_of(self._tally, self._options, quantiles))

    @cached_property
    def _kde(self) -> StreamKDE:
        return from_sketch(sketch_of(self._tally, self._options))

    def __repr__(self) -> str:
        return f"<Period of {self.count} events>"
