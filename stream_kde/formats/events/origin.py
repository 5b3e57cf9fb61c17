"""What Kafka knows about records beside their keys and values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

Headers = Sequence[tuple[str, bytes | None]]


class Origin(NamedTuple):
    """Of one batch of records, which come from one topic. `Decoder` says which of the sequences it wants."""

    topic: str | None = None
    timestamps: Sequence[int] | np.ndarray | None = None  # each record's, in milliseconds; negative for none
    headers: Sequence[Headers] | None = None  # each record's


UNKNOWN = Origin()
