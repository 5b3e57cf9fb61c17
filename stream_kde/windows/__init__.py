"""Tumbling windows of event time, which add up exactly and keep the stream's correction. There is no I/O here.

A window is not a small estimator: that would learn its own propensities from too few events. Each value keeps the
weight that the stream's long-lived estimator gave it (`weighing`), and `timeline` sends it to its window. A window's
`tally` holds sparse `cells`, so any windows of any streams can be added. `period` reads such a sum as an estimate.
"""

from stream_kde.windows.kde import WindowedKDE
from stream_kde.windows.period import Period

__all__ = ["Period", "WindowedKDE"]
