"""The small parts that decide when things are sent, and whether the worker is keeping up."""

import asyncio
import itertools
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.records import RejectedRecord, TopicPartition, Write
from stream_kde.worker.loops import pacing
from stream_kde.worker.transport.outbox import Outbox, rejected_record

SOURCE = TopicPartition("events", 0)


def test_background_work_keeps_to_its_share_in_short_slices_unless_hurried(monkeypatch):
    clock = SimpleNamespace(wall=1000.0, cpu=0.0)
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: clock.wall))

    async def rest(hurry, seconds):
        clock.wall += 0 if hurry.is_set() else max(seconds, 0)

    def work():
        for number in range(2000):
            clock.wall, clock.cpu = clock.wall + 0.005, clock.cpu + 0.005
            yield number

    async def share(hurry):
        wall, cpu = clock.wall, clock.cpu
        slices = [items async for items in pacing.Budget(lambda: 0.1, hurry, lambda: False).slices(work())]
        assert list(itertools.chain(*slices)) == list(range(2000)) and max(map(len, slices)) <= 5
        return (clock.cpu - cpu) / (clock.wall - wall)

    monkeypatch.setattr(pacing, "wait_for", rest)
    hurry = asyncio.Event()
    assert asyncio.run(share(hurry)) == pytest.approx(0.1, rel=0.05)
    hurry.set()
    assert asyncio.run(share(hurry)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("batches", "seconds", "one_fetch", "read"),
    [(3, 0.03, False, 3), (1000, 0.03, False, 4), (100, 0.0003, True, 100), (1000, 0.0003, True, 334)],
)
def test_background_work_lets_waiting_batches_go_first_but_is_not_starved(
    batches, seconds, one_fetch, read, monkeypatch
):
    clock, done = SimpleNamespace(wall=0.0), []
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: clock.wall))

    async def reader():
        for number in range(batches):
            clock.wall += seconds
            done.append(number)
            for _ in range(3):  # the queues that the next one passes through
                await asyncio.sleep(0)

    async def scenario():
        reading = asyncio.create_task(reader())
        await pacing.give_way(lambda: one_fetch and len(done) < batches)
        reading.cancel()

    asyncio.run(scenario())
    assert len(done) == read


def test_the_last_moment_s_events_are_lag_but_no_backlog():
    buffer = SimpleNamespace(read=0)
    lag = Lag({SOURCE: buffer})
    lag.sample({SOURCE: 100})
    assert lag.behind and lag.by_partition() == {0: 100}
    lag.sample({SOURCE: 100})
    assert not lag.moving and lag.caught_up_at == 0
    buffer.read = 100
    lag.sample({SOURCE: 110})
    assert lag.moving and not lag.behind and lag.caught_up_at > 0 and lag.by_partition() == {0: 10}


def test_a_partition_s_lag_is_that_of_all_topics_and_follows_reading_between_samples():
    sources = SOURCE, TopicPartition("events", 1), TopicPartition("more", 0)
    buffers = {source: SimpleNamespace(read=0) for source in sources}
    lag = Lag(buffers)
    lag.sample(dict(zip(sources, (100, 20, 3), strict=True)))
    assert lag.by_partition() == {0: 103, 1: 20}
    buffers[SOURCE].read = 150
    assert lag.unread(0) == 3


def test_one_late_fetch_is_no_backlog_but_two_are():
    lag = Lag({SOURCE: SimpleNamespace(read=100)})
    found = []
    for end in (100, 200, 300, 400):
        lag.sample({SOURCE: end})
        found.append(lag.behind)
    assert found == [False, False, False, True]


def test_a_pause_between_fetches_is_not_idleness():
    buffer = SimpleNamespace(read=0)
    lag, found = Lag({SOURCE: buffer}), []
    for end in (100, 200, 300, 300, 300):
        buffer.read = end  # a fetch has come while the ends were asked for
        lag.sample({SOURCE: end})
        found.append(lag.idle)
    assert found == [False, False, False, True, True]
    buffer.read += 1
    assert not lag.idle


def test_the_outbox_retries_a_full_queue_waits_for_the_broker_and_never_forgets_a_refusal():
    async def scenario():
        answers, refusals, full = [], [], [errors.KafkaTimeoutError()]

        async def send(topic, write, headers):
            if full:
                raise full.pop()
            answers.append(asyncio.Future())
            return answers[-1]

        outbox = Outbox(send, refusals.append)
        await outbox.send("changelog", [Write(0, b"a", b"1"), Write(0, b"b", b"2")])
        settled = asyncio.create_task(outbox.settle())
        answers[1].set_result(Mock(partition=0, offset=1))
        await asyncio.sleep(0.01)
        assert not settled.done() and outbox.longest_wait()[0] == "changelog"

        answers[0].set_exception(errors.MessageSizeTooLargeError())
        for attempt in (settled, outbox.settle()):
            with pytest.raises(UserError, match="refused a write to changelog.*MessageSizeTooLarge"):
                await attempt
        assert len(refusals) == 1

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("written", "asked", "expected"),
    [
        ([4, 5, 6], 4, 7),
        ([4, 5, 6], 6, 7),
        ([4, 5, 6], 3, 3),
        ([4, 5, 6], 8, 8),
        ([4, 5, 7, 8], 5, 5),  # 6 is another writer's
        ([4, 5, 7, 8], 7, 9),
        ([-1, 0, 1], 0, 0),  # a batch that was retried
        ([], 0, 0),
    ],
)
def test_the_outbox_passes_over_only_the_offsets_that_it_wrote(written, asked, expected):
    async def scenario():
        offsets = iter(written)

        async def send(topic, write, headers):
            return asyncio.ensure_future(asyncio.sleep(0, Mock(partition=write.partition, offset=next(offsets))))

        outbox = Outbox(send, pytest.fail)
        await outbox.send("windows", [Write(2, b"key", b"value")] * len(written))
        await outbox.settle()
        assert outbox.past_own(TopicPartition("windows", 2), asked) == expected
        for other in (TopicPartition("windows", 1), TopicPartition("snapshots", 2)):
            assert outbox.past_own(other, asked) == asked

    asyncio.run(scenario())


def test_the_outbox_does_not_settle_while_rejections_wait_for_room():
    async def scenario():
        room, sent = asyncio.Event(), []

        async def send(topic, write, headers):
            await room.wait()
            sent.append(write)
            return asyncio.ensure_future(asyncio.sleep(0, Mock(partition=0, offset=len(sent))))

        outbox = Outbox(send, pytest.fail)
        rejecting = asyncio.create_task(
            outbox.reject("rejected", [RejectedRecord(SOURCE, 0, None, b"", "why")] * 2, 1000)
        )
        settled = asyncio.create_task(outbox.settle())
        await asyncio.sleep(0.01)
        assert not settled.done()
        room.set()
        await settled
        assert len(sent) == 2 and rejecting.done()

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("key", "value", "kept"),
    [
        (b"k", b"v", (1, 1)),
        (None, b"v" * 5000, (0, 800)),
        (b"k" * 5000, b"v", (799, 1)),
        (b"k" * 5000,) * 2 + ((400, 400),),
    ],
)
def test_a_rejected_record_is_cut_only_to_fit(key, value, kept):
    write, headers = rejected_record(RejectedRecord(SOURCE, 7, key, value, "x: yyy"), largest=1033)
    assert (len(write.key or b""), len(write.value)) == kept
    assert headers == [("reason", b"x: yyy"), ("topic", b"events"), ("partition", b"0"), ("offset", b"7")]
