"""Sharing the partitions among the workers.

The changelog's partitions are the shards. Partition p of any topic belongs to shard p modulo their number, so source
topics may be of any width, and may grow, without any state having to move.

Only workers that count the same thing may share them. The group follows the definition of its oldest member, unless
another's supersedes it. A member with any other definition gets no partitions, and is told the group's.

A shard moves from one live worker to another in two rebalances. In the first it stays: its holder is told that it is
leaving, and its next owner that it is coming. That one reads its changelog meanwhile, and then asks for the second,
before which the holder saves it. Workers of the first release know nothing of this, so in a group with one of them
shards move at once, and every shard is saved before each rebalance.
"""

import time
import uuid
from collections.abc import Iterable, Mapping

import msgspec
from aiokafka.cluster import ClusterMetadata
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata

from stream_kde.kafka.names import TopicNames
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.core.publishing.publisher import Placement
from stream_kde.worker.transport.group.dealing import Claim, current, deal


class _Member(msgspec.Struct, frozen=True):
    started: float  # Unix time; 0 for a worker of the first release, which says nothing of itself
    definition: Definition
    claim: Claim = Claim()
    # Kafka starts a new generation for a member that joins again only if its metadata has changed.
    nonce: str = msgspec.field(default_factory=lambda: uuid.uuid4().hex)


class _Told(msgspec.Struct, frozen=True, array_like=True):
    """The first release reads and writes the first two alone."""

    shard_count: int
    snapshot_partitions: int
    ruling: Definition | None = None  # if it overrules the member's
    leaving: frozenset[int] | None = None  # None if any shard may leave without notice
    coming: frozenset[int] = frozenset()


class ShardAssignor:
    """An assignor as aiokafka expects one. The group's leader runs `assign`, and every member gets the result."""

    name = "stream-kde"
    version = 0

    def __init__(self, names: TopicNames, definition: Definition) -> None:
        self._names, self._started = names, time.time()
        self.definition = definition
        self.claim = Claim()
        self._told = _Told(0, 0)

    @property
    def overruled_by(self) -> Definition | None:
        return self._told.ruling

    def placement(self, generation: int, changelog: frozenset[int]) -> Placement:
        """From the assigned partitions of the changelog. The widths are the leader's, so that all agree on homes."""
        told = self._told
        shards = changelog - told.coming
        leaving = shards if told.leaving is None else told.leaving
        return Placement(generation, shards, told.shard_count, told.snapshot_partitions, leaving, told.coming)

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        member = msgspec.json.encode(_Member(self._started, self.definition, self.claim))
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
        claims = current({name: member.claim for name, member in described.items()})
        with_notice = all(member.started for member in described.values())
        goal = deal(shards, team, claims)
        unsaved = {shard: name for name, claim in claims.items() for shard in claim.unsaved if shard in goal}
        owners = goal | unsaved if with_notice else goal
        assignments = {}
        for name, member in described.items():
            own, due = _shards_of(name, owners), _shards_of(name, goal)
            owned = [
                (topic, [number for number in partitions(topic) if shards and number % shards in own])
                if topic != self._names.changelog
                else (topic, sorted(own | due))
                for topic in members[name].subscription
            ]
            overruled = None if name in team or own else ruling
            told = _Told(*widths, overruled, own - due if with_notice else None, due - own)
            data = msgspec.json.encode(told if member.started else widths)
            assignments[name] = ConsumerProtocolMemberAssignment(self.version, owned, data)
        return assignments

    def _member(self, metadata: ConsumerProtocolMemberMetadata) -> _Member:
        try:
            return msgspec.json.decode(metadata.user_data or b"", type=_Member)
        except (msgspec.MsgspecError, ValueError):
            sources = frozenset(metadata.subscription).difference(self._names.own)
            return _Member(0.0, Definition(sources, self.definition.mapping, 0))

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        self._told = msgspec.json.decode(assignment.user_data, type=_Told)


def _shards_of(name: str, owners: Mapping[int, str]) -> frozenset[int]:
    return frozenset(shard for shard, owner in owners.items() if owner == name)


def _ruling(members: Iterable[_Member]) -> Definition:
    ruling, *younger = (member.definition for member in sorted(members, key=lambda member: member.started))
    for definition in younger:
        if definition.supersedes(ruling):
            ruling = definition
    return ruling
