"""What an update writes: all that is kept of a stream's events, in bounded memory. `recursion` says how."""

from stream_kde.estimator.sketch.sketch import Sketch

__all__ = ["Sketch"]
