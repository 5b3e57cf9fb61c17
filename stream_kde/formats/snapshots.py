"""Snapshots as they are published: with the stream's name and the time."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
import orjson

from stream_kde.estimator.report.snapshot import Snapshot, about


class Published(Snapshot, kw_only=True):
    stream: Annotated[str, about("The stream's name.", minLength=1)]
    time: Annotated[str, about("When it was published, in UTC.", format="date-time")]


def encode(stream: str, snapshot: Snapshot | Mapping[str, Any]) -> bytes:
    """Strict JSON, with the time now, and null for a number that is not finite.

    It is nearly all floats, which orjson writes twice as fast as msgspec.
    """
    fields = msgspec.structs.asdict(snapshot) if isinstance(snapshot, Snapshot) else snapshot
    time = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    published = {"version": fields["version"], "stream": stream, "time": time, **fields}
    return orjson.dumps(published, default=msgspec.to_builtins)


# It checks each field, since anyone can write to the topic.
decode = msgspec.json.Decoder(Published).decode


def decoder_of(*names: str) -> "msgspec.json.Decoder[Snapshot]":
    """A decoder whose results have only these fields. It steps over the others without building them."""
    fields = [
        (each.name, each.type, msgspec.field(default=each.default, default_factory=each.default_factory))  # type: ignore[call-overload]
        for each in msgspec.structs.fields(Snapshot)
        if each.name in names
    ]
    return msgspec.json.Decoder(msgspec.defstruct("SomeOfSnapshot", fields))
