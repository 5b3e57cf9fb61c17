"""Metrics in Prometheus's protobuf format, the only one that carries native histograms.

prometheus-client writes text alone. The field numbers are those in Prometheus's io/prometheus/client/metrics.proto.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from prometheus_client import CollectorRegistry
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.utils import floatToGoString

from stream_kde.arrays import Ints, gaps
from stream_kde.windows.distribution import ZERO_THRESHOLD, Distribution

PROTOBUF = "application/vnd.google.protobuf; proto=io.prometheus.client.MetricFamily; encoding=delimited"
_TYPES = {"counter": 0, "gauge": 1, "summary": 2, "histogram": 4}
_VARINT, _FIXED_64, _LENGTH_FIRST = range(3)  # wire types


class DistributionFamily(HistogramMetricFamily):
    """Its samples are the classic buckets, if there are any. In protobuf it has the native ones too."""

    def __init__(self, name: str, description: str, by_stream: Mapping[str, Distribution]) -> None:
        super().__init__(name, description, labels=["stream"])
        self.by_stream = dict(sorted(by_stream.items()))
        for stream, distribution in self.by_stream.items():
            if distribution.bounds.size:
                bounds = map(floatToGoString, [*distribution.bounds.tolist(), np.inf])
                counts = distribution.classic_counts.tolist()
                self.add_metric([stream], list(zip(bounds, counts, strict=True)), None)
                self.add_sample(f"{name}_count", {"stream": stream}, counts[-1])
                self.add_sample(f"{name}_sum", {"stream": stream}, distribution.total)


def encode(registry: CollectorRegistry, accept: str) -> tuple[bytes, str]:
    """The body and its content type, for a scraper with this Accept header."""
    if not _prefers_protobuf(accept):
        encode_text, content_type = choose_encoder(accept)
        return encode_text(registry), content_type
    families = filter(None, map(_family, registry.collect()))
    return b"".join(_varint(len(family)) + family for family in families), PROTOBUF


def _prefers_protobuf(accept: str) -> bool:
    offers = [{part.strip() for part in offer.split(";")} for offer in accept.split(",")]
    return set(PROTOBUF.split("; ")) <= max(offers, key=_quality)


def _quality(offer: set[str]) -> float:
    try:
        return next((float(part.removeprefix("q=")) for part in offer if part.startswith("q=")), 1.0)
    except ValueError:
        return 0.0


def _family(family: Metric) -> bytes:
    """Empty if it has no series."""
    if not (series := b"".join(_message(4, each) for each in _series(family))):
        return b""
    name = f"{family.name}_total" if family.type == "counter" else family.name
    return _text(1, name) + _text(2, family.documentation) + _unsigned(3, _TYPES[family.type]) + series


def _series(family: Metric) -> Iterator[bytes]:
    if isinstance(family, DistributionFamily):
        for stream, distribution in family.by_stream.items():
            yield _labels({"stream": stream}) + _message(7, _histogram(distribution))
    elif family.type == "summary":
        for count, total in zip(family.samples[::2], family.samples[1::2], strict=True):
            yield _labels(count.labels) + _message(4, _unsigned(1, int(count.value)) + _double(2, total.value))
    else:
        for sample in family.samples:
            yield _labels(sample.labels) + _message(3 if family.type == "counter" else 2, _double(1, sample.value))


def _labels(labels: Mapping[str, str]) -> bytes:
    return b"".join(_message(1, _text(1, name) + _text(2, value)) for name, value in sorted(labels.items()))


def _histogram(distribution: Distribution) -> bytes:
    """Its count is the sum of the native buckets, since Prometheus refuses a whole scrape in which it is less."""
    grid, counts = distribution.grid, distribution.counts
    count, negative, positive = int(counts.sum()), grid.codes < 0, grid.codes > 0
    classic = zip(np.minimum(distribution.classic_counts, count).tolist(), distribution.bounds.tolist(), strict=False)
    return b"".join(
        [
            _unsigned(1, count),
            _double(2, distribution.total),
            *(_message(3, _unsigned(1, below) + _double(2, bound)) for below, bound in classic),
            _signed(5, grid.schema),
            _double(6, ZERO_THRESHOLD),
            _unsigned(7, int(counts[grid.codes == 0].sum())),
            *_buckets(9, 10, grid.indexes[negative][::-1], counts[negative][::-1]),
            *_buckets(12, 13, grid.indexes[positive], counts[positive]),
        ]
    )


def _buckets(span_field: int, delta_field: int, indexes: Ints, counts: Ints) -> Iterable[bytes]:
    """A span is a run of buckets, placed by the gap since the last run. A count is given as a difference."""
    if not indexes.size:
        return
    end = 0
    for run in np.split(indexes, (gaps(indexes) > 1).nonzero()[0] + 1):
        yield _message(span_field, _signed(1, int(run[0]) - end) + _unsigned(2, run.size))
        end = int(run[-1]) + 1
    for delta in np.diff(counts, prepend=0).tolist():
        yield _signed(delta_field, delta)


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)


def _unsigned(field: int, number: int) -> bytes:
    return _varint(field << 3 | _VARINT) + _varint(number)


def _signed(field: int, number: int) -> bytes:
    """In zigzag order: 0, -1, 1, -2, ..."""
    return _unsigned(field, 2 * number if number >= 0 else -2 * number - 1)


def _double(field: int, number: float) -> bytes:
    return _varint(field << 3 | _FIXED_64) + struct.pack("<d", number)


def _message(field: int, body: bytes) -> bytes:
    return _varint(field << 3 | _LENGTH_FIRST) + _varint(len(body)) + body


def _text(field: int, text: str) -> bytes:
    return _message(field, text.encode())
