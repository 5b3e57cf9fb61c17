"""What operators tell workers on the commands topic, and what workers tell each other on the relay topic."""

from typing import Annotated, Literal

import msgspec

from stream_kde.worker.core.changelog import Count

Action = Literal["reset", "delete"]
Shards = Annotated[list[Count], msgspec.Meta(min_length=1)]
DONE = {"reset": "reset", "delete": "deleted"}


class Extent(msgspec.Struct, frozen=True):
    """How far a topic had got."""

    topic_id: str | None
    ends: list[Count]  # by partition


class Command(msgspec.Struct, frozen=True, kw_only=True):
    """Forget a stream's events, the unread ones within `sent` included. It goes to every shard, as JSON."""

    version: Literal[1]
    action: Action
    stream: str
    sent: dict[str, Extent]  # by topic


class _Relayed(msgspec.Struct, frozen=True, tag=True):
    """Relayed messages mean something only within one generation of the consumer group."""

    generation: int


class Hello(_Relayed, frozen=True):
    """The owner of these shards is listening."""

    shards: Shards


class Shipment(_Relayed, frozen=True):
    """The current state of a partial estimate, for the worker that publishes its stream."""

    stream: str
    topic: str
    partition: int
    touched: float
    deleted: bool
    estimator: bytes | None


class Shipped(_Relayed, frozen=True):
    """The owner of these shards has sent every partial estimate that the receiver needs."""

    shards: Shards


class Expire(_Relayed, frozen=True):
    """No partial estimate of this stream has changed for a long time."""

    stream: str


Message = Hello | Shipment | Shipped | Expire

decode_command = msgspec.json.Decoder(Command).decode
decode_message = msgspec.msgpack.Decoder(Message).decode
encode_command = msgspec.json.encode
encode_message = msgspec.msgpack.encode
