"""Asking Kafka for topics' ids, the only sure way to tell that one was deleted and created again.

The ids came with version 10 of the Metadata request, which aiokafka does not have yet.
"""

from collections.abc import Sequence

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

_TEXT = CompactString("utf-8")
_TAGS = ("tags", TaggedFields)
_ID = ("id", Schema(("high", Int64), ("low", Int64)))
_NODES = CompactArray(Int32)
_PARTITIONS = CompactArray(
    ("error", Int16),
    ("index", Int32),
    ("leader", Int32),
    ("leader_epoch", Int32),
    ("replicas", _NODES),
    ("in_sync", _NODES),
    ("offline", _NODES),
    _TAGS,
)
_TOPICS = CompactArray(
    ("error", Int16), ("name", _TEXT), _ID, ("internal", Boolean), ("partitions", _PARTITIONS), ("acl", Int32), _TAGS
)


class _Response(Response):
    API_KEY, API_VERSION = 3, 10
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", CompactArray(("node", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)),
        ("cluster", _TEXT),
        ("controller", Int32),
        ("topics", _TOPICS),
        ("acl", Int32),
        _TAGS,
    )


class _Version10(RequestStruct):
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = 3, 10, True, _Response
    SCHEMA = Schema(
        ("topics", CompactArray(_ID, ("name", _TEXT), _TAGS)),
        ("create", Boolean),
        ("cluster_acl", Boolean),
        ("topic_acl", Boolean),
        _TAGS,
    )


class _Metadata(Request[_Version10]):
    API_KEY = 3

    def __init__(self, topics: Sequence[str]) -> None:
        self._topics = topics

    def build(self, request_struct_class: type[_Version10]) -> _Version10:
        return request_struct_class([((0, 0), name, {}) for name in self._topics], False, False, False, {})


async def topic_ids(admin: AIOKafkaAdminClient, topics: Sequence[str]) -> dict[str, str | None]:
    """The id of each topic that exists. It is None on a broker older than Kafka 2.8."""
    try:
        response = await admin._send_request(_Metadata(topics))
    except NotImplementedError:
        return dict.fromkeys(set(topics).intersection(await admin.list_topics()))
    return {
        name: "".join(f"{half % 2**64:016x}" for half in halves) if any(halves) else None
        for error, name, halves, *_ in response.topics
        if error != errors.UnknownTopicOrPartitionError.errno
    }
