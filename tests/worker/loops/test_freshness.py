"""When partitions are flushed during a long round of snapshots."""

import asyncio
from collections import Counter
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.loops import freshness
from stream_kde.worker.loops.publishing import PublishLoop


@pytest.fixture
def long_round(monkeypatch):
    def run(partitions, behind=False, turn_seconds=0.01):
        """At each stream's turn, the time since its partition was flushed; and the flushes."""
        clock, ages, flushes, flushed_at = SimpleNamespace(wall=0.0), [], [], {}
        monkeypatch.setattr(freshness, "time", SimpleNamespace(monotonic=lambda: clock.wall))

        def flush(source):
            flushes.append((source, clock.wall))
            flushed_at[source] = clock.wall

        sources = [TopicPartition("events", partition) for partition in partitions]
        buffers = {source: SimpleNamespace(streams=streams) for source, streams in Counter(sources).items()}

        def changes(before_turn):
            for source in sources:
                before_turn([source, TopicPartition("no longer read", 0)])
                ages.append(clock.wall - flushed_at.get(source, 0.0))
                clock.wall += turn_seconds
            return iter(())

        processor = SimpleNamespace(buffers=buffers, flushes=tuple, flush=flush)
        loop = PublishLoop(Mock(), Mock(), processor, Mock(changes=changes), SimpleNamespace(behind=behind))
        asyncio.run(loop._publish_changes())
        assert len(ages) == len(partitions)
        return ages, flushes

    return run


@pytest.mark.parametrize(("behind", "flushed_at"), [(False, [3, 6]), (True, [])])
def test_a_long_round_takes_in_new_events_unless_there_is_a_backlog(behind, flushed_at, long_round):
    _, flushes = long_round([0] * 8, behind, turn_seconds=0.07)
    assert [round(when / 0.07) for _, when in flushes] == flushed_at


@pytest.mark.parametrize("partitions", [sorted([0, 1, 2, 3] * 100), [0, 1, 2, 3] * 100])
def test_every_stream_of_a_long_round_takes_in_its_new_events_whatever_their_order(partitions, long_round):
    ages, _ = long_round(partitions)
    assert max(ages) < 0.3


@pytest.mark.parametrize(
    ("partitions", "in_order", "oldest"), [(6, True, 0.6), (6, False, 3.1), (300, True, 0.3), (300, False, 3.1)]
)
def test_a_fast_round_is_as_fresh_as_its_share_for_flushing_allows(partitions, in_order, oldest, long_round):
    streams_each, turn_seconds = 9600 // partitions, 0.0007
    turns = list(range(partitions)) * streams_each
    ages, flushes = long_round(sorted(turns) if in_order else turns, turn_seconds=turn_seconds)
    assert max(ages) < oldest
    flushing = len(flushes) * streams_each * freshness._FLUSH_SECONDS_PER_STREAM
    assert flushing / (len(turns) * turn_seconds) < 1.25 * freshness._SHARE


def test_a_long_round_flushes_only_the_partitions_whose_streams_have_their_turns(long_round):
    _, flushes = long_round([0] * 200 + [1] * 200)
    assert {(source.partition, when > 1.995) for source, when in flushes} == {(0, False), (1, True)}
