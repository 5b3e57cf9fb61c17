"""Asking Kafka about topics and the group, in ways that never create a topic.

Topics' ids and this user's rights came with version 10 of the Metadata request, which aiokafka does not have yet.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Int64, Schema, TaggedFields

_RIGHTS = {"Read": 3, "Write": 4, "Create": 5, "Describe": 8, "DescribeConfigs": 10}  # and the bit of each
_UNSUPPORTED = (NotImplementedError, errors.IncompatibleBrokerVersion)
_CONFIG_ATTEMPTS = 10  # half a second apart, for a broker that has yet to hear of a new topic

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

    def __init__(self, topics: Sequence[str], rights: bool) -> None:
        self._topics, self._rights = topics, rights

    def build(self, request_struct_class: type[_Version10]) -> _Version10:
        return request_struct_class([((0, 0), name, {}) for name in self._topics], False, False, self._rights, {})


class TopicMetadata(NamedTuple):
    id: str | None  # None on a broker older than Kafka 2.8
    leaders: list[int]  # by partition; -1 for none
    replicas: int  # the fewest that a partition has


@dataclass
class Metadata:
    cluster_id: str | None
    brokers: int  # that are up
    topics: dict[str, TopicMetadata] = field(default_factory=dict)
    absent: set[str] = field(default_factory=set)
    hidden: set[str] = field(default_factory=set)  # this user may not know whether they exist
    rights: dict[str, frozenset[str]] = field(default_factory=dict)  # on the topics for which Kafka says

    @property
    def ids(self) -> dict[str, str | None]:
        return {name: topic.id for name, topic in self.topics.items()}

    def _add(self, error: int, name: str, topic_id: str | None, partitions: list[tuple[int, int, Any]]) -> None:
        if error == errors.TopicAuthorizationFailedError.errno:
            self.hidden.add(name)
            self.rights[name] = frozenset()
        elif error == errors.UnknownTopicOrPartitionError.errno:
            self.absent.add(name)
        elif partitions:
            _, leaders, replicas = zip(*sorted(partitions), strict=True)
            self.topics[name] = TopicMetadata(topic_id, list(leaders), min(map(len, replicas)))


async def describe(admin: AIOKafkaAdminClient, topics: Sequence[str], rights: bool = False) -> Metadata:
    try:
        response = await admin._send_request(_Metadata(topics, rights))
    except NotImplementedError:
        return await _describe_without_ids(admin, topics)
    metadata = Metadata(response.cluster, len(response.brokers))
    for error, name, halves, _, partitions, bits, _ in response.topics:
        if rights and (granted := _granted(bits)) is not None:
            metadata.rights[name] = granted
        topic_id = "".join(f"{half % 2**64:016x}" for half in halves) if any(halves) else None
        metadata._add(error, name, topic_id, [(index, leader, nodes) for _, index, leader, _, nodes, *_ in partitions])
    return metadata


async def _describe_without_ids(admin: AIOKafkaAdminClient, topics: Sequence[str]) -> Metadata:
    response = await admin._send_request(MetadataRequest(list(topics), False))
    metadata = Metadata(response.cluster_id, len(response.brokers))
    for error, name, _, partitions in response.topics:
        metadata._add(error, name, None, [(index, leader, nodes) for _, index, leader, nodes, *_ in partitions])
    return metadata


def _granted(bits: int) -> frozenset[str] | None:
    """None if the broker does not say. Whoever gets an answer may describe, so one without that means nothing."""
    granted = frozenset(right for right, bit in _RIGHTS.items() if bits >= 0 and bits >> bit & 1)
    return granted if "Describe" in granted else None


async def may_join(admin: AIOKafkaAdminClient, group: str) -> bool:
    """Any broker checks the right Read on the group before it refuses a heartbeat from a stranger."""
    response = await admin._send_request(HeartbeatRequest(group, 0, "not-a-member"))
    return response.error_code != errors.GroupAuthorizationFailedError.errno


async def configs(admin: AIOKafkaAdminClient, topics: Sequence[str]) -> dict[str, dict[str, str]]:
    """The configuration of each topic for which Kafka gives it."""
    answers = []
    for _ in range(_CONFIG_ATTEMPTS if topics else 0):
        try:
            (response,) = await admin.describe_configs(
                [ConfigResource(ConfigResourceType.TOPIC, name) for name in topics]
            )
        except _UNSUPPORTED:
            break
        answers = response.resources
        if not any(errors.for_code(error).retriable for error, *_ in answers):
            break
        await asyncio.sleep(0.5)
    return {topic: _values(entries) for error, _, _, topic, entries in answers if not error}


async def broker_config(admin: AIOKafkaAdminClient, broker: int) -> dict[str, str]:
    """Empty if Kafka does not give it."""
    try:
        (response,) = await admin.describe_configs([ConfigResource(ConfigResourceType.BROKER, str(broker))])
    except (NotImplementedError, errors.KafkaError):
        return {}
    return _values(response.resources[0][-1])


def _values(entries: list[Any]) -> dict[str, str]:
    return {name: value for name, value, *_ in entries if value is not None}
