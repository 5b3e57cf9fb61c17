"""Live density estimates for streams of numbers, corrected for missing values."""

from stream_kde import moved
from stream_kde.estimator import StreamKDE
from stream_kde.windows import WindowedKDE

__version__ = "0.1.0"
__all__ = ["StreamKDE", "WindowedKDE", "__version__"]

moved.install()
