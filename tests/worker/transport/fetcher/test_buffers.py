import numpy as np
import pytest

from stream_kde.worker.transport.fetcher import buffers

SIZE = 2 * 2**20


def address(view):
    return np.frombuffer(view, np.uint8).ctypes.data


@pytest.mark.parametrize(
    "derived", [lambda view: view[10:20], lambda view: np.frombuffer(view[10:], np.uint8)[:10].view(np.int8)]
)
def test_memory_is_lent_again_only_when_nothing_refers_to_it(derived):
    first = buffers.lent(SIZE)
    first[10:20], place = b"0123456789", address(first)
    kept = derived(first)
    del first
    others = [buffers.lent(SIZE) for _ in range(5)]
    for other in others:
        other[10:20] = bytes(10)
    assert bytes(kept) == b"0123456789"
    del kept
    assert address(buffers.lent(SIZE + 1)) == place


@pytest.mark.parametrize("size", [4, SIZE, 40 * 2**20])
def test_any_size_can_be_had(size):
    assert len(buffers.lent(size)) == size
