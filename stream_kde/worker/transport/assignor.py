"""Sharing the partitions among the workers.

The changelog's partitions are the shards. Partition p of any topic belongs to shard p modulo their number, so source
topics may be of any width, and may grow, without any state having to move.

Only workers that count the same thing may share them. The group follows the definition of its oldest member, unless
another's supersedes it. A member with any other definition gets no partitions, and is told the group's.
"""

import time
import uuid
from collections.abc import Iterable, Mapping

import msgspec
from aiokafka.cluster import ClusterMetadata
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from stream_kde.kafka.names import TopicNames
from stream_kde.worker.core.definition import Definition


class _Member(msgspec.Struct, frozen=True):
    started: float  # Unix time; 0 for a worker of the first release, which says nothing of itself
    definition: Definition
    # Kafka starts a new generation for a member that joins again only if its metadata has changed.
    nonce: str = msgspec.field(default_factory=lambda: uuid.uuid4().hex)


class ShardAssignor:
    """An assignor as aiokafka expects one. The group's leader runs `assign`, and every member gets the result."""

    name = "stream-kde"
    version = 0

    def __init__(self, names: TopicNames, definition: Definition) -> None:
        self._names, self._started = names, time.time()
        self.definition = definition
        # As the leader saw them, so that all members agree on each stream's home.
        self.shard_count = self.snapshot_partitions = 0
        self.overruled_by: Definition | None = None

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        member = msgspec.json.encode(_Member(self._started, self.definition))
        return ConsumerProtocolMemberMetadata(self.version, sorted(topics), member)

    def assign(
        self, cluster: ClusterMetadata, members: Mapping[str, ConsumerProtocolMemberMetadata]
    ) -> dict[str, ConsumerProtocolMemberAssignment]:
        def partitions(topic: str) -> list[int]:
            return sorted(cluster.partitions_for_topic(topic) or ())

        shards = len(partitions(self._names.changelog))
        widths = shards, len(partitions(self._names.snapshots))
        described = {name: self._member(metadata) for name, metadata in members.items()}
        ruling = _ruling(described.values())
        team = sorted(name for name, member in described.items() if member.definition.agrees_with(ruling))
        assignments = {}
        for name, member in described.items():
            own = [shard for shard in range(shards) if team[shard % len(team)] == name]
            owned = [
                (topic, [number for number in partitions(topic) if shards and number % shards in own])
                for topic in members[name].subscription
            ]
            told = widths if name in team or not member.started else (*widths, ruling)
            assignments[name] = ConsumerProtocolMemberAssignment(self.version, owned, msgspec.json.encode(told))
        return assignments

    def _member(self, metadata: ConsumerProtocolMemberMetadata) -> _Member:
        try:
            return msgspec.json.decode(metadata.user_data or b"", type=_Member)
        except (msgspec.MsgspecError, ValueError):
            sources = frozenset(metadata.subscription).difference(self._names.own)
            return _Member(0.0, Definition(sources, self.definition.mapping, 0))

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        self.shard_count, self.snapshot_partitions, *ruling = msgspec.json.decode(assignment.user_data)
        self.overruled_by = msgspec.convert(ruling[0], Definition) if ruling else None


def _ruling(members: Iterable[_Member]) -> Definition:
    ruling, *younger = (member.definition for member in sorted(members, key=lambda member: member.started))
    for definition in younger:
        if definition.supersedes(ruling):
            ruling = definition
    return ruling
