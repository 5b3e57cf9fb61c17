"""The estimator: NumPy and SciPy only, with no I/O.

Writing:  events -> recursion (steps, propensity) -> table, whose cells mesh redraws.
Reading:  table -> sample (ties) -> auto or paper (bandwidths) -> estimate -> snapshot (drift, doubts).
"""

from stream_kde.estimator.kde import StreamKDE
from stream_kde.estimator.state import NewerStateError, StateError

__all__ = ["NewerStateError", "StateError", "StreamKDE"]
