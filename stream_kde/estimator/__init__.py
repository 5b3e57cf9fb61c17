"""The estimator of Y. Slaoui, "Recursive kernel density estimators under missing data", arXiv:1606.06988.

There is no I/O here. An update goes from `kde` through `inputs` into a `sketch`, which is all that `serialization`
stores. A read changes nothing: `smoothing` turns the sketch into a density, and `report` turns that into a snapshot.
"""

from stream_kde.estimator.kde import StreamKDE
from stream_kde.estimator.serialization import NewerStateError, StateError

__all__ = ["NewerStateError", "StateError", "StreamKDE"]
