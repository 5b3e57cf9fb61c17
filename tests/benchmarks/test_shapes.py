"""Every shape of record holds the values that were drawn, under the settings that go with it."""

import numpy as np
import pytest

from benchmarks.peers.readers import READERS
from benchmarks.records.rows import Source
from benchmarks.records.shapes import FIELD_SHAPES, SHAPES

KEYS = [b"stream-0", b"stream-1"]
EACH = 25


@pytest.mark.parametrize("name", SHAPES)
def test_the_decoder_reads_what_was_drawn(name):
    shape = SHAPES[name]
    rows, decoder = Source(KEYS, shape.per_record).rows(EACH), shape.decoder()
    batch = decoder.decode(rows.keys, shape.make(rows))
    drawn = rows.values[~rows.other] if "where" in shape.toml("") else rows.values
    np.testing.assert_array_equal(batch.value, drawn.ravel())
    assert batch.value.size == len(KEYS) * shape.counted(EACH)
    assert (len(batch.names), batch.rejects) == (len(KEYS), [])


@pytest.mark.parametrize("name", ["iso-time", "unix-time"])
def test_the_time_is_really_read(name):
    shape, rows = FIELD_SHAPES[name], Source(KEYS).rows(EACH)
    batch = shape.decoder().decode(rows.keys, shape.make(rows))
    np.testing.assert_allclose(batch.columns.get("time"), rows.time_ms / 1000, rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", READERS)
def test_the_peers_read_the_same_values(name):
    library, reader = READERS[name]
    pytest.importorskip(library, reason="needs the bench extra")
    shape = SHAPES[name]
    keys, values = shape.sample(100, streams=4)
    streams, found = zip(*reader()(keys, values), strict=True)
    np.testing.assert_array_equal(np.array(found, float), shape.decoder().decode(keys, values).value)
    assert len(set(streams)) == 4
