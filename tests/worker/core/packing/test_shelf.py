import os
import random
import tempfile

import pytest

from stream_kde.errors import UserError
from stream_kde.worker.core.packing import shelf as shelves
from stream_kde.worker.core.packing.shelf import Shelf


@pytest.fixture
def shelf(monkeypatch):
    monkeypatch.setattr(shelves, "MOST_UNCOMPRESSED", 50_000)
    monkeypatch.setattr(shelves, "MOST_IN_MEMORY", 100_000)
    return Shelf()


def test_bytes_come_back_from_wherever_they_lie_and_their_places_are_used_again(shelf):
    draw, held = random.Random(1), {}
    for _ in range(1000):
        data = draw.randbytes(draw.choice([0, 5, 8192, 8193, 20_000])) + bytes(draw.choice([0, 5000]))
        held[draw.randrange(30)] = data, shelf.put(data)
        data, packed = draw.choice(list(held.values()))
        assert bytes(packed) == data
    sizes = shelf.sizes()
    assert 50_000 < sizes["memory"] <= 100_000 and 0 < sizes["file"] <= 31 * 3 * 8192


@pytest.mark.parametrize("fault", ["no folder", "full"])
def test_with_no_room_for_the_file_they_stay_in_memory(shelf, fault, monkeypatch, tmp_path, caplog):
    if fault == "full":
        monkeypatch.setattr(os, "pwrite", lambda *_: 1)
    else:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    items = [random.Random(seed).randbytes(20_000) for seed in range(10)]
    assert [bytes(packed) for packed in [*map(shelf.put, items)]] == items
    assert shelf.sizes()["memory"] >= 200_000 and caplog.text.count("Point TMPDIR") == 1


def test_a_damaged_file_is_noticed(shelf):
    packed = shelf.put(random.Random(2).randbytes(200_000))
    os.pwrite(shelf._file, b"bit rot", 10_000)
    with pytest.raises(UserError, match="does not hold what was written. No event is lost"):
        bytes(packed)
