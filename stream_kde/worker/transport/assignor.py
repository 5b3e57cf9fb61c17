"""Sharing the partitions among the workers.

The changelog's partitions are the shards. Partition p of any topic belongs to shard p modulo their number, so source
topics may be of any width, and may grow, without any state having to move.
"""

import uuid
from collections.abc import Iterable, Mapping

import msgspec
from aiokafka.cluster import ClusterMetadata
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from stream_kde.kafka.names import TopicNames


class ShardAssignor:
    """An assignor as aiokafka expects one. The group's leader runs `assign`, and every member gets the result."""

    name = "stream-kde"
    version = 0

    def __init__(self, names: TopicNames) -> None:
        self._names = names
        # As the leader saw them, so that all members agree on each stream's home.
        self.shard_count = self.snapshot_partitions = 0

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        # Kafka starts a new generation for a member that joins again only if its metadata has changed.
        return ConsumerProtocolMemberMetadata(self.version, sorted(topics), uuid.uuid4().bytes)

    def assign(
        self, cluster: ClusterMetadata, members: Mapping[str, ConsumerProtocolMemberMetadata]
    ) -> dict[str, ConsumerProtocolMemberAssignment]:
        def partitions(topic: str) -> list[int]:
            return sorted(cluster.partitions_for_topic(topic) or ())

        shards = len(partitions(self._names.changelog))
        widths = msgspec.json.encode((shards, len(partitions(self._names.snapshots))))
        assignments = {}
        for rank, member in enumerate(sorted(members)):
            owned = [
                (topic, [number for number in partitions(topic) if shards and number % shards % len(members) == rank])
                for topic in members[member].subscription
            ]
            assignments[member] = ConsumerProtocolMemberAssignment(self.version, owned, widths)
        return assignments

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        self.shard_count, self.snapshot_partitions = msgspec.json.decode(assignment.user_data)
