"""What goes into the processor and what comes out of it, free of any Kafka client."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_kde.formats.events import Origin


class TopicPartition(NamedTuple):
    """One partition of a topic that a worker reads."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"partition {self.partition} of {self.topic}"


@dataclass(frozen=True, slots=True)
class Records:
    """Consecutive records of one partition, as columns. Transactions and compaction leave holes in `offsets`."""

    source: TopicPartition
    keys: Sequence[bytes | None]
    values: Sequence[bytes | None]
    offsets: NDArray[np.int64]
    end: int  # the offset to read next
    timestamps: Sequence[int] | np.ndarray | None = None  # in ms, negative for none; only if the decoder wants them
    headers: Sequence[Sequence[tuple[str, bytes | None]]] | None = None  # likewise
    unreadable: "UnreadableBatch | None" = None  # it comes after the records, and reaches `end`

    @property
    def origin(self) -> Origin:
        return Origin(self.source.topic, self.timestamps, self.headers)


class UnreadableBatch(NamedTuple):
    """A producer's compressed batch that could not be inflated."""

    offset: int
    records: int
    data: bytes
    detail: str


class Write(NamedTuple):
    """A record to send. The topic follows from who made it."""

    partition: int | None
    key: bytes | None
    value: bytes | None


class RejectedRecord(NamedTuple):
    source: TopicPartition
    offset: int
    key: bytes | None
    value: bytes | None
    reason: str
