"""A file's rows to estimators, with no Kafka between."""

from collections.abc import Iterable, Iterator

from stream_kde.columns import Columns, concatenate
from stream_kde.estimator import StreamKDE
from stream_kde.estimator.kde import from_sketch
from stream_kde.estimator.sketch import Sketch
from stream_kde.settings import Settings

_GATHERED_ROWS = 500_000  # so that each of many streams still gets its rows in arrays of some length


def fit_streams(batches: Iterable[Columns], settings: Settings) -> dict[str, StreamKDE]:
    """An estimator for each stream, in the order of their names."""
    sketches: dict[str, Sketch] = {}
    for batch in _gathered(batches):
        for name, rows in batch.by_stream():
            if name not in sketches:
                sketches[name] = Sketch.start(settings.options_for(name))
            sketches[name].add(rows)
    return {name: from_sketch(sketches[name]) for name in sorted(sketches)}


def _gathered(batches: Iterable[Columns]) -> Iterator[Columns]:
    held: list[Columns] = []
    count = 0
    for batch in batches:
        held.append(batch)
        count += len(batch)
        if count >= _GATHERED_ROWS:
            yield concatenate(held)
            held, count = [], 0
    if held:
        yield concatenate(held)
