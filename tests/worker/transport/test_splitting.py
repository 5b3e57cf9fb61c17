"""The compiled module finds the records that aiokafka finds."""

import contextlib
import random
import struct

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stream_kde.formats import spans
from stream_kde.formats.events import Decoder
from stream_kde.settings.events import EventSettings
from stream_kde.worker.transport import splitting
from tests.formats.fuzzing.text import mutated
from tests.worker.transport.test_inflating import sealed, unpacked

pytestmark = pytest.mark.skipif(spans.compiled is None, reason="the compiled modules are not in use")

DECODER = Decoder(EventSettings(), timed=True)
TIMED_BY_BROKER = 8


def random_batch(rng, offset):
    """With holes, as compaction leaves them. The offset after it comes too."""
    builder = DefaultRecordBatchBuilder(2, rng.choice([0, 0, 1, 4]), False, -1, 0, 0, 2**30)
    places = sorted(rng.sample(range(200), rng.randint(1, 150)))
    for place in places:
        key, value = (rng.choice([None, b"", rng.randbytes(rng.randrange(300))]) for _ in range(2))
        builder.append(place, rng.randrange(2**41), key, value, [("h", b"1")] * rng.choice([0, 1, 30]))
    data = bytearray(builder.build())
    data[22] |= rng.choice([0, TIMED_BY_BROKER])
    struct.pack_into(">q", data, 0, offset)
    return sealed(data), offset + places[-1] + 1


def listed(pieces):
    assert all(piece.end > offset for piece in pieces for offset in piece.offsets)
    assert all(
        piece.end <= offset for piece, later in zip(pieces, pieces[1:], strict=False) for offset in later.offsets
    )
    filled = (piece for piece in pieces if piece.offsets.size)
    rows = [row for each in filled for row in zip(each.offsets, each.timestamps, each.keys, each.values, strict=True)]
    return rows, pieces[-1].end


@pytest.mark.parametrize(("most_records", "most_bytes"), [(8192, 2**22), (7, 2**22), (8192, 1000)])
def test_spans_hold_what_lists_hold(monkeypatch, most_records, most_bytes):
    monkeypatch.setattr(splitting, "MOST_RECORDS", most_records)
    monkeypatch.setattr(splitting, "MOST_SPANS", most_records)
    monkeypatch.setattr(splitting, "MOST_BYTES", most_bytes)
    rng, data, offset = random.Random(most_records), b"", 0
    for _ in range(12):
        batch, offset = random_batch(rng, offset)
        data += batch
    pieces = list(unpacked(data).records(250, DECODER))
    assert isinstance(pieces[0].values, spans.Spans) and max(len(piece.values) for piece in pieces) <= most_records
    monkeypatch.setattr(spans, "compiled", None)
    assert listed(pieces) == listed(list(unpacked(data).records(250, DECODER)))


def test_damage_gives_an_error_or_spans_within_the_batch():
    rng, read = random.Random(0), 0
    batches = [unpacked(random_batch(rng, 0)[0]).batches[0].inflated(2**22) for _ in range(5)]
    for batch in rng.choices(batches, k=2000):
        with contextlib.suppress(ValueError):
            damaged = batch._replace(data=mutated(rng, bytes(batch.data)))
            for piece in splitting.as_spans(None, [damaged], -(2**63)):
                assert (piece.values.starts + piece.values.sizes <= len(damaged.data)).all()
                read += 1
    assert 100 < read < 1900
