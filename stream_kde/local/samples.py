"""The demo's data: real weather, and simulated streams whose truth is known."""

import csv
import gzip
from collections import defaultdict
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr

Event = dict[str, Any]

LATENCY = "latency"
PRESSURE = "pressure."

# Requests are small or large. Latency, in ms, grows with size, in KB; so does the chance that the timing is lost.
_SHARES = np.array([0.6, 0.4])
_SIZE_MEANS = np.array([25.0, 60.0])
_SIZE_SPREADS = np.array([5.0, 10.0])
_BASE_MS, _MS_PER_KB, _NOISE_MS = 20.0, 2.0, 6.0
_LATENCY_MEANS = _BASE_MS + _MS_PER_KB * _SIZE_MEANS
_LATENCY_SPREADS = np.hypot(_MS_PER_KB * _SIZE_SPREADS, _NOISE_MS)

TRUE_MEAN = float(_SHARES @ _LATENCY_MEANS)


def true_quantile(level: float) -> float:
    """Of all requests' latency, timed or not, which is a mixture of two normal distributions."""
    return brentq(lambda x: _SHARES @ ndtr((x - _LATENCY_MEANS) / _LATENCY_SPREADS) - level, 0, 1000)


def latency_events(size: int, seed: int = 0) -> Iterator[Event]:
    """Events of `size` requests each, without end."""
    random = np.random.default_rng(seed)
    while True:
        kind = random.choice(2, size, p=_SHARES)
        kilobytes = random.normal(_SIZE_MEANS[kind], _SIZE_SPREADS[kind])
        latency = random.normal(_BASE_MS + _MS_PER_KB * kilobytes, _NOISE_MS)
        timed = random.random(size) < 0.95 - 0.75 * expit((kilobytes - 45) / 6)
        yield {
            "value": [value if seen else None for value, seen in zip(latency.round(3).tolist(), timed, strict=True)],
            "covariate": kilobytes.round(2).tolist(),
        }


def weather_events(hours: int) -> dict[str, Iterator[Event]]:
    """For each airport's stream, the year's pressures in events of `hours` readings, with visibility as covariate."""
    packed = resources.files("stream_kde.local").joinpath("data/weather.csv.gz").read_bytes()
    airports = defaultdict(list)
    for row in csv.DictReader(gzip.decompress(packed).decode().splitlines()):
        airports[PRESSURE + row["origin"]].append(row)
    return {stream: _weather_batches(rows, hours) for stream, rows in airports.items()}


def _weather_batches(rows: list[dict[str, str]], size: int) -> Iterator[Event]:
    for start in range(0, len(rows), size):
        batch = rows[start : start + size]
        yield {
            "value": [None if row["pressure"] == "NA" else float(row["pressure"]) for row in batch],
            "covariate": [float(row["visib"]) for row in batch],
        }
