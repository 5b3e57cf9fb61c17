"""The demo's story: an incident that the uncorrected p99 hides.

A checkout is served from the cache, the database or, seldom, a fallback in another region. The fallback is so slow that
most shoppers leave before their browser reports the time. The server still logs which backend it used, and that is the
covariate. In an incident more requests go to the fallback: the tail grows, but hardly among the times that arrive.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from stream_kde.local.samples import Event

STREAM = "checkout"
WINDOW = "30s"
REQUESTS_A_SECOND = 100
PAST_SECONDS = 3600  # that are sent at once, so that the demo opens on them
AGE_SECONDS = 510  # of the incident, at the start
_LENGTH_SECONDS, _EVERY_SECONDS = 1500, 7200

_BACKENDS = np.array(["cache", "database", "fallback"])
_USUAL_SHARES = np.array([0.65, 0.349, 0.001])
_INCIDENT_SHARES = np.array([0.65, 0.28, 0.07])
_MEDIAN_MS = np.array([45.0, 130.0, 1400.0])  # each backend's times are lognormal
_LOG_SPREADS = np.array([0.25, 0.3, 0.25])
_REPORTED = np.array([0.97, 0.93, 0.07])


def true_quantile(level: float, in_incident: bool) -> float:
    """Of all requests' times, reported or not."""
    shares = _INCIDENT_SHARES if in_incident else _USUAL_SHARES
    return brentq(lambda ms: shares @ ndtr(np.log(ms / _MEDIAN_MS) / _LOG_SPREADS) - level, 1, 100_000)


class Checkout:
    """Times are Unix seconds."""

    def __init__(self, now: float, seed: int = 0) -> None:
        start = math.floor((now - AGE_SECONDS) / 60) * 60
        self.incident = start, start + _LENGTH_SECONDS  # the first one
        self._random = np.random.default_rng(seed)

    def event(self, time: float, seconds: float) -> Event:
        """The requests of so many seconds at this time."""
        size, random = round(REQUESTS_A_SECOND * seconds), self._random
        in_incident = (time - self.incident[0]) % _EVERY_SECONDS < _LENGTH_SECONDS
        backend = random.choice(_BACKENDS.size, size, p=_INCIDENT_SHARES if in_incident else _USUAL_SHARES)
        milliseconds = _MEDIAN_MS[backend] * random.lognormal(0, _LOG_SPREADS[backend])
        reported = random.random(size) < _REPORTED[backend]
        return {"value": np.where(reported, milliseconds.round(2), np.nan), "covariate": _BACKENDS[backend].tolist()}
