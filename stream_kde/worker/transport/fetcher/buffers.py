"""Memory for large responses, used again once nothing refers to the last one in it.

The system clears each page that it hands out, which costs twice as much as receiving into it does.
"""

import weakref
from collections import deque

import numpy as np

MOST_FETCHED = 16 * 2**20  # bytes that a fetch asks for
_LEAST_BYTES = 2**20  # malloc keeps smaller blocks by itself
_BLOCK_BYTES = MOST_FETCHED + 2**20  # with room for the batch that passes the limit
_MOST_SPARE = 2

_spare: deque[np.ndarray] = deque(maxlen=_MOST_SPARE)  # any thread may add to it


def lent(size: int) -> memoryview:
    """With any contents. Every view or array that is made from it keeps it from being lent again."""
    if not _LEAST_BYTES <= size <= _BLOCK_BYTES:
        return np.empty(size, np.uint8).data
    try:
        block = _spare.pop()
    except IndexError:
        block = np.empty(_BLOCK_BYTES, np.uint8)
    part = block[:size]
    weakref.finalize(part, _spare.append, block)
    return part.data
