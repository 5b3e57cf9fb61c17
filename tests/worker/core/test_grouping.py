"""Each way of grouping, against picking out each stream's events one by one."""

import numpy as np
import pytest

from stream_kde.columns import VALUE, Columns
from stream_kde.worker.core.grouping import Piece, grouped


def random_piece(random, streams, run):
    """Its columns and the codes of its categories are its own."""
    codes = random.integers(streams, size=random.integers(1, 12 + 900 // run)).repeat(run)
    events = Columns({VALUE: random.normal(size=codes.size)})
    if random.random() < 0.7:
        choices = [["a", "b"], ["b", "c", None, 2.5], [1.0, None]][random.integers(3)]
        events.put("covariate", [choices[at] for at in random.integers(len(choices), size=codes.size)])
    return codes, events


def rows(events):
    items = events.items("covariate")
    covariates = [None] * len(events) if items is None else [None if item != item else item for item in items]
    return list(zip(events.value.tolist(), covariates, strict=True))


@pytest.mark.parametrize("runs", [[1], [150], [1, 150]])
@pytest.mark.parametrize("streams", [1, 17, 300])
def test_each_stream_gets_its_own_events_in_their_order(streams, runs):
    random, pieces, expected = np.random.default_rng(streams), [], {}
    for run in runs * 6:
        codes, events = random_piece(random, streams, run)
        for code, row in zip(codes.tolist(), rows(events), strict=True):
            expected.setdefault(code, []).append(row)
        pieces.append(Piece.of(codes, None, events).sorted_if_few(streams))
    assert {code: rows(events) for code, events in grouped(pieces)} == expected
