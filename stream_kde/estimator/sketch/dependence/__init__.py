"""Dependence between events: readings that follow each other say less than as many independent ones.

`traces` keeps enough of the order of the values to measure that, and `autocorrelation` measures it.
"""

from stream_kde.estimator.sketch.dependence.autocorrelation import Inflation
from stream_kde.estimator.sketch.dependence.traces import Traces, mean_inflation

__all__ = ["Inflation", "Traces", "mean_inflation"]
