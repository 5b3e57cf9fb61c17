"""State that outlasts a rebalance."""

import itertools
import random

import pytest

from stream_kde import StreamKDE
from stream_kde.worker.core.records import TopicPartition
from tests.support.windows import contents, live
from tests.worker.core import test_windowing as windowing
from tests.worker.core.rig import CHANGELOG, EVENTS, Rig, as_records, converse


@pytest.fixture
def rig():
    rig = Rig()
    for partition in (0, 1):
        rig.send_values(f"s{partition}", [1, 2, 3], partition)
    return rig


def test_a_shard_that_stays_is_neither_saved_nor_read_again_and_one_that_leaves_is_saved(rig):
    holder = rig.start()
    holder.read()
    state = holder.hand_over(leaving=[1])
    assert [key for key in rig.changelog() if b'"s' in key] == [b'[1,1,"kde.observations",1,"s1"]']
    workers = rig.start_several([(0,), (1,)], states=[state, None])
    for worker in workers:
        worker.work()
    converse(workers)
    assert [(worker.kept, worker.status.records) for worker in workers] == [({0}, 0), (set(), 0)]
    assert rig.counts() == {"s0": 3, "s1": 3} and list(state.streams) == ["s0"]


def test_a_crash_right_after_the_rebalance_loses_nothing_that_was_kept_unsaved(rig):
    holder = rig.start()
    holder.read()
    rig.start_several([(0, 1)], states=[holder.hand_over()])
    rig.start().work()
    assert rig.counts() == {"s0": 3, "s1": 3}


@pytest.mark.parametrize("writer", ["a later owner", "a woken worker"])
def test_a_shard_that_another_has_written_is_recovered(rig, writer):
    (earlier,) = rig.start_several([(1,)])
    holder = rig.start()
    holder.read()
    if writer == "a later owner":
        rig.start_several([(1,)])
    else:
        earlier.work()
    (worker,) = rig.start_several([(0, 1)], states=[holder.hand_over()])
    worker.work()
    assert worker.kept == {0} and rig.counts() == {"s0": 3, "s1": 3} and len(rig.changelog()) == 2 + 4


@pytest.mark.parametrize(("span", "sound"), [(range(3, 3), True), (range(4, 9), False), (range(2), False)])
def test_a_shard_is_not_kept_if_its_source_has_lost_the_place(rig, span, sound):
    holder = rig.start()
    holder.read()
    state = holder.hand_over()
    spans = dict.fromkeys(state.reached, range(3)) | {TopicPartition(EVENTS, 1): span}
    assert state.unchanged(state.ends, spans) == ({0, 1} if sound else {0})


def test_a_changelog_that_was_read_ahead_waits_for_its_turn(rig):
    rig.start().work()
    (worker,) = rig.start_several([(0,)])
    state = worker.hand_over()
    state.replay(as_records(TopicPartition(CHANGELOG, 1), rig.topics[CHANGELOG, 1]))
    list(state.restore(2, 3, later=[1]))
    assert (state.shards, list(state.streams)) == ({0}, ["s0"])
    list(state.restore(2, 4))
    assert (state.shards, list(state.streams)) == ({0, 1}, ["s0", "s1"])


@pytest.mark.parametrize("seed", range(6))
def test_any_interleaving_of_owners_that_keep_state_leaves_that_of_an_undisturbed_run(seed):
    """Any worker may join again with what it has, however long ago it was deposed. The others go on writing."""
    draw, rig = random.Random(seed), Rig(partitions=3)
    sent, workers, kept = {}, {}, 0

    def rejoin(worker):
        rig.store(workers.pop(worker))
        worker.flush()
        rig.store(worker.counted(itertools.islice(worker.processor.checkpoint().partials, draw.randrange(2))))
        return worker.hand_over({shard for shard in worker.placement.shards if draw.random() < 0.3})

    for _ in range(500):
        step = draw.random()
        if step < 0.1 or not workers:
            shares = draw.choice([[(0, 1)], [(0,), (1,)]])
            states = [rejoin(draw.choice(list(workers)[-3:])) if len(workers) > 2 else None for _ in shares]
            joined = rig.start_several(shares, states=states)
            kept += sum(len(worker.kept) for worker in joined)
            workers |= {worker: iter(()) for worker in joined}
        worker = draw.choice(list(workers)[-draw.choice([1, 1, 2, 4]) :])
        if step < 0.4:
            stream, partition, value = draw.choice("abc"), draw.randrange(3), draw.random()
            rig.send_values(stream, [value], partition)
            sent.setdefault((stream, partition), []).append(value)
        elif step < 0.42:
            rig.command("reset", "c")
            sent = {part: values for part, values in sent.items() if part[0] != "c"}
        elif step < 0.65:
            worker.apply_commands()
            worker.read(draw.randint(1, 4))
        elif step < 0.7:
            rig.compact()
        elif writes := list(itertools.islice(workers[worker], draw.randint(1, 5))):
            rig.store(writes)
        else:
            workers[worker] = worker.checkpoint_writes()
    last = rig.start()
    last.work()
    expected = {part: StreamKDE() for part in sent}
    for part, values in sent.items():
        expected[part].update(values)
    state = {(each.stream, each.source.partition): each.to_bytes() for each in last.state.partials() if each.content}
    assert kept and state == {part: estimator.to_bytes() for part, estimator in expected.items()}


def test_windows_are_exact_across_rebalances_that_keep_them():
    rig, state = Rig(), None
    windowing.traffic(rig, 1, size=600)
    for _ in range(4):
        (worker,) = rig.start_several([(0, 1)], windowing.settings(), [state])
        worker.read(100)
        state = worker.hand_over()
    assert worker.kept == {0, 1}
    worker.work()
    assert contents(live(rig.windows)) == windowing.undisturbed(rig)
