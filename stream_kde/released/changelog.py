"""The changelog's keys, as the three things that they first were."""

from typing import NamedTuple

from stream_kde.estimator import StateError
from stream_kde.worker.core import changelog
from stream_kde.worker.core.changelog import FencingToken
from stream_kde.worker.core.records import TopicPartition


class Key(NamedTuple):
    epoch: FencingToken
    source: TopicPartition
    stream: str | None


def encode_key(key: Key) -> bytes:
    return changelog.encode_key(changelog.Key(*key))


def decode_key(data: bytes) -> Key:
    token, source, stream, piece = changelog.decode_key(data)
    if piece is not None:  # it must not be taken for the key of its stream's estimate
        raise StateError(f"its key is that of a piece of windows, which {changelog.__name__}.decode_key reads")
    return Key(token, source, stream)
