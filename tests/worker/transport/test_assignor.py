import json
from types import SimpleNamespace

from stream_kde.kafka.names import TopicNames
from stream_kde.settings import load
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.transport.assignor import ShardAssignor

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
