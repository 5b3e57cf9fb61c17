"""Observations to estimators, with no Kafka between."""

import dataclasses
from collections.abc import Iterable, Iterator

from stream_kde.estimator import StreamKDE
from stream_kde.files.reader import Observations
from stream_kde.settings import Settings

_GATHERED_ROWS = 500_000  # so that each of many streams still gets its rows in arrays of some length


def fit_streams(batches: Iterable[Observations], settings: Settings) -> dict[str, StreamKDE]:
    """An estimator for each stream, in the order of their names."""
    estimators: dict[str, StreamKDE] = {}
    for batch in _gathered(batches):
        for name, rows in batch.by_stream():
            if name not in estimators:
                estimators[name] = StreamKDE(**dataclasses.asdict(settings.options_for(name)))
            estimators[name].update(rows.value, covariate=rows.covariate, propensity=rows.propensity)
    return dict(sorted(estimators.items()))


def _gathered(batches: Iterable[Observations]) -> Iterator[Observations]:
    parts: list[Observations] = []
    count = 0
    for batch in batches:
        parts.append(batch)
        count += len(batch)
        if count >= _GATHERED_ROWS:
            yield Observations.join(parts)
            parts, count = [], 0
    if parts:
        yield Observations.join(parts)
