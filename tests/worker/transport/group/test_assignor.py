import json
import random
from types import SimpleNamespace

import pytest
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment

from stream_kde.kafka.names import TopicNames
from stream_kde.settings import load
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.transport.group.assignor import ShardAssignor
from stream_kde.worker.transport.group.dealing import Claim

CLUSTER = SimpleNamespace(partitions_for_topic=lambda topic: range(4))


def member(revision=0, first_release=False, **events):
    """Each is younger than the last."""
    settings = load(events=events, worker={"revision": revision})
    assignor = ShardAssignor(names := TopicNames.of(settings), Definition.of(settings))
    metadata = assignor.metadata(names.all)
    if first_release:
        metadata.user_data = bytes(range(240, 256))
    return assignor, metadata


def shared(*members):
    """Each member's shards, or None if it was overruled."""
    assignments = members[-1][0].assign(CLUSTER, {str(rank): each[1] for rank, each in enumerate(members)})
    shares = []
    for (assignor, _), assignment in zip(members, assignments.values(), strict=True):
        assignor.on_assignment(assignment)
        shares.append(None if assignor.overruled_by else dict(assignment.assignment)["kde.changelog"])
    return shares


def test_the_oldest_member_s_definition_holds():
    assert shared(member(), member(value="bytes"), member()) == [[0, 2], None, [1, 3]]
    assert shared(member(topics=["a"]), member(topics=["b"])) == [[0, 1, 2, 3], None]


def test_a_deliberate_change_takes_over():
    assert shared(member(), member(1, value="bytes")) == [None, [0, 1, 2, 3]]
    assert shared(member(topics=["a"]), member(topics=["a", "b"])) == [None, [0, 1, 2, 3]]


def test_a_worker_of_the_first_release_is_known_by_its_sources_and_told_only_what_it_can_read():
    assert shared(member(first_release=True, value="ms"), member(value="ms")) == [[0, 2], [1, 3]]
    assert shared(member(first_release=True), member(topics=["b"])) == [[0, 1, 2, 3], None]
    (_, old), (leader, new) = member(first_release=True), member(1, topics=["b"])
    assert json.loads(leader.assign(CLUSTER, {"old": old, "new": new})["old"].user_data) == [4, 4]


def rebalance(group, generation, shard_count=6, first_release=()):
    """Each member's placement. They then claim what a worker would."""
    metadata = {name: assignor.metadata(["kde.observations", "kde.changelog"]) for name, assignor in group.items()}
    for name in first_release:
        metadata[name].user_data = b"\xff"
    cluster, placements = SimpleNamespace(partitions_for_topic=lambda topic: range(shard_count)), {}
    for name, assignment in next(iter(group.values())).assign(cluster, metadata).items():
        group[name].on_assignment(assignment)
        topics = dict(assignment.assignment)
        placed = placements[name] = group[name].placement(generation, frozenset(topics["kde.changelog"]))
        assert set(topics["kde.observations"]) == placed.shards
        group[name].claim = Claim(generation, placed.shards, placed.shards - placed.leaving, placed.coming)
    assert sorted(shard for placed in placements.values() for shard in placed.shards) == list(range(shard_count))
    return placements


@pytest.mark.parametrize("shard_count", [1, 6, 7, 12])
def test_as_few_shards_as_possible_move_and_each_with_notice(shard_count):
    draw, group, before = random.Random(shard_count), {}, {}
    for step in range(60):
        if joins := len(group) < 2 or (len(group) < 8 and draw.random() < 0.5):
            group[f"{draw.random()}"] = member()[0]
        else:
            del group[draw.choice(list(group))]
        first, second = rebalance(group, 2 * step + 1, shard_count), rebalance(group, 2 * step + 2, shard_count)
        moved = 0
        for name, placed in second.items():
            assert first[name].shards >= before.get(name, set())
            assert placed.shards == first[name].shards - first[name].leaving | first[name].coming
            assert not (placed.leaving or placed.coming)
            assert len(placed.shards) - shard_count // len(group) in (0, 1)
            moved += len(first[name].leaving)
        assert moved == (shard_count // len(group) if joins and before else 0)
        before = {name: placed.shards for name, placed in second.items()}


def test_a_worker_that_missed_a_generation_has_no_say():
    group = {name: member()[0] for name in "ab"}
    rebalance(group, 1)
    rebalance({"b": group["b"]}, 2)
    placements = rebalance(group, 3)
    assert not placements["a"].shards and placements["a"].coming == placements["b"].leaving == {0, 2, 4}


def test_a_worker_that_is_overruled_first_saves_what_it_holds():
    group = {"old": member()[0]}
    rebalance(group, 1)
    group["new"] = member(1, value="bytes")[0]
    assert len(rebalance(group, 2)["old"].leaving) == 6 and not group["old"].overruled_by
    assert len(rebalance(group, 3)["new"].shards) == 6 and group["old"].overruled_by


def test_beside_the_first_release_or_under_its_lead_any_shard_may_leave_at_once():
    group = {"new": member()[0]}
    rebalance(group, 1)
    placed = rebalance(group | {"old": member()[0]}, 2, first_release=["old"])["new"]
    assert placed.leaving == placed.shards == {0, 2, 4}
    group["new"].on_assignment(ConsumerProtocolMemberAssignment(0, [], b"[6,6]"))
    assert group["new"].placement(3, frozenset([1, 3])).leaving == {1, 3}
