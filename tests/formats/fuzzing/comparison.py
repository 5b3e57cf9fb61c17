"""The columnar reader against the reference reader."""

from collections import Counter
from unittest import mock

import numpy as np

from stream_kde.formats import spans
from stream_kde.formats.events import Decoder, Origin
from tests.formats.decoding import decode


def contents(batch, size):
    """All that the batch has of each record, with numbers exactly. Only a value keeps the sign of zero."""
    found = [[] for _ in range(size)]
    fields = {name.removesuffix(".category") for name in batch.columns.arrays}
    columns = {name: batch.columns.items(name).tolist() for name in fields}
    events = np.unique(batch.event, return_inverse=True)[1]
    for place, (record, stream) in enumerate(zip(batch.record.tolist(), batch.stream.tolist(), strict=True)):
        items = {name: column[place] for name, column in columns.items()}
        shown = {
            name: repr(item if name == "value" else item or 0.0)
            for name, item in items.items()
            if item is not None and item == item
        }
        found[record].append((batch.names[stream], int(events[place]), shown))
    for record, *reason in batch.rejects:
        found[record].append(reason)
    assert sorted(set(batch.stream.tolist())) == list(range(len(batch.names))) == list(range(len(set(batch.names))))
    return found


def compare_readers(settings, batches):
    """Both readers must give the same. The result counts the records, and those that the columnar reader took."""
    decoder, reference, counts = Decoder(settings, True, logs=False), Decoder(settings, True, logs=False), Counter()
    for keys, records in batches:
        origin = Origin("t", np.arange(len(records)))
        with mock.patch.object(spans, "compiled", None):
            expected = decode(reference, keys, records, origin)
        with mock.patch.object(decoder, "_by_reference", wraps=decoder._by_reference) as by_reference:
            batch = decode(decoder, keys, records, origin)
        found = zip(keys, records, contents(batch, len(records)), contents(expected, len(records)), strict=True)
        for key, record, one, other in found:
            assert one == other, (key, record, one, other)
        assert batch.skipped == expected.skipped
        counts.update(
            records=len(records),
            taken=len(records) - len(by_reference.call_args[0][2]) if by_reference.called else len(records),
        )
    return counts
