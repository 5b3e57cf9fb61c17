"""Live density estimates for streams of numbers, corrected for missing values."""

from stream_kde.estimator import StreamKDE

__all__ = ["StreamKDE"]
