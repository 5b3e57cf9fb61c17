"""Prometheus metrics, built from the status when they are scraped, so that a stream's series leave with it."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric, SummaryMetricFamily
from prometheus_client.registry import Collector

from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.web.exposition import DistributionFamily
from stream_kde.worker.status import Status

PREFIX = "stream_kde_"

# Name, help, and the value in a snapshot. A stream has no sample while the value is None.
STREAM_GAUGES: list[tuple[str, str, Callable[[Snapshot], float | None]]] = [
    (
        "observed_ratio",
        "Share of a stream's observations that have a value or a limit.",
        lambda snapshot: (snapshot.count - snapshot.missing) / snapshot.count if snapshot.count else None,
    ),
    (
        "recent_observed_ratio",
        "Share of a stream's recent observations that have a value.",
        lambda snapshot: snapshot.drift.recent_observed_share,
    ),
    (
        "bandwidth",
        "A stream's typical bandwidth, in the units of its values.",
        lambda snapshot: snapshot.bandwidth.value,
    ),
    (
        "drift",
        "Largest gap between a stream's recent and long-run distribution functions, from 0 to 1.",
        lambda snapshot: snapshot.drift.score,
    ),
    (
        "drift_threshold",
        "The drift above which chance is an unlikely cause.",
        lambda snapshot: snapshot.drift.threshold,
    ),
    (
        "censored_ratio",
        "Share of a stream's observations that are only a limit.",
        lambda snapshot: snapshot.censored.count / snapshot.count if snapshot.censored.count else None,
    ),
    (
        "above_limit_ratio",
        "Share of a stream's mass that lies above every limit.",
        lambda snapshot: snapshot.censored.above if snapshot.censored.count else None,
    ),
    (
        "below_limit_ratio",
        "Share of a stream's mass that lies below every limit.",
        lambda snapshot: snapshot.censored.below if snapshot.censored.count else None,
    ),
    (
        "correction_shift",
        "How far the correction moved a stream's distribution function, from 0 to 1.",
        lambda snapshot: None if snapshot.correction is None else snapshot.correction.shift,
    ),
    (
        "design_effect",
        "How many times uneven weights raise a stream's variance.",
        lambda snapshot: None if snapshot.correction is None else snapshot.correction.design_effect,
    ),
]


def make_registry(status: Status) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(StatusCollector(status))
    return registry


class StatusCollector(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        yield from _health(self._status)
        yield from _traffic(self._status)
        yield from _costs(self._status)
        yield from _streams(self._status)


def _counter(name: str, description: str, value: float) -> Metric:
    return CounterMetricFamily(PREFIX + name, description, value=value)


def _gauge(name: str, description: str, value: float) -> Metric:
    return GaugeMetricFamily(PREFIX + name, description, value=value)


def _by(
    label: str,
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    description: str,
    values: Mapping[Any, float | None],
) -> Metric:
    family = kind(PREFIX + name, description, labels=[label])
    for key, value in sorted(values.items()):
        if value is not None:
            family.add_metric([str(key)], value)
    return family


def _health(status: Status) -> Iterator[Metric]:
    yield _gauge("ready", "1 while /readyz passes.", status.ready)
    yield _gauge("stalled", "1 while /healthz fails.", status.stalled)
    yield _gauge("progress_age_seconds", "Time since the worker last made progress.", status.seconds_since_progress())
    yield _gauge("checkpoint_age_seconds", "Time since the last checkpoint ended.", status.seconds_since_checkpoint())
    problems = GaugeMetricFamily(PREFIX + "problem", "1 for each problem that the log names.", labels=["code", "topic"])
    for problem in sorted(status.problems.current()):
        problems.add_metric([problem.code, problem.topic], 1)
    yield problems


def _traffic(status: Status) -> Iterator[Metric]:
    observations = {"true": status.observed, "false": status.missing}
    yield _by("observed", CounterMetricFamily, "observations", "Observations accepted.", observations)
    yield _counter("records", "Source records read.", status.records)
    yield _counter("skipped", "Tombstones, deletes and events that events.where leaves out.", status.skipped)
    yield _counter("late", "Observations that came too late for their window.", status.late)
    yield _by("reason", CounterMetricFamily, "rejected", "Records rejected.", status.rejected.copy())
    yield _by("partition", GaugeMetricFamily, "consumer_lag", "Source records not yet read.", status.lag.copy())
    yield _counter("snapshots", "Snapshots published.", status.snapshots)


def _costs(status: Status) -> Iterator[Metric]:
    yield _by("stage", CounterMetricFamily, "cpu_seconds", "CPU time by stage of the work.", status.cpu_seconds.copy())
    for name, description, total in (
        ("checkpoint_duration_seconds", "Wall time of checkpoints.", status.checkpoint_seconds),
        ("checkpoint_size_bytes", "State written by checkpoints.", status.checkpoint_bytes),
    ):
        yield SummaryMetricFamily(PREFIX + name, description, count_value=status.checkpoints, sum_value=total)


def _streams(status: Status) -> Iterator[Metric]:
    labelled = status.labelled.copy()
    yield _gauge("streams", "Streams that this worker holds.", status.streams)
    yield _by("place", GaugeMetricFamily, "packed_bytes", "Packed streams, by where they lie.", status.packed_bytes())
    yield _gauge("labelled_streams", "Streams that have series of their own.", len(labelled))
    yield _gauge("drifting_streams", "Streams whose drift is flagged, labelled or not.", len(status.drifting))
    for name, description, read in STREAM_GAUGES:
        values = {stream: read(snapshot) for stream, snapshot in labelled.items()}
        yield _by("stream", GaugeMetricFamily, name, description, values)

    description = "A stream's values, corrected for the missing ones."
    yield DistributionFamily(PREFIX + "distribution", description, status.distributions.current())

    # Prometheus reserves the label `quantile` for summaries, which these corrected estimates are not.
    quantiles = GaugeMetricFamily(
        PREFIX + "value_quantile", "A stream's quantiles, corrected for missing values.", labels=["stream", "level"]
    )
    for stream in sorted(labelled):
        for level in labelled[stream].quantiles:
            # Past every limit it is infinite, so that an alert on a high quantile goes on firing.
            if (value := labelled[stream].quantile(level)) is not None:
                quantiles.add_metric([stream, level], value)
    yield quantiles
