"""Each thing that the shell assumes of Faust and aiokafka, on Apache Kafka. Run these first after changing a pin."""

import asyncio
import contextlib
import gc
import time

import faust
import pytest
from aiokafka import errors
from aiokafka.consumer.fetcher import PartitionRecords
from confluent_kafka.admin import AdminClient

from stream_kde.kafka import connection
from stream_kde.kafka.names import TopicNames
from stream_kde.settings import Settings
from stream_kde.settings.worker import WorkerSettings
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.records import TopicPartition, Write
from stream_kde.worker.core.state import State
from stream_kde.worker.transport import faust_app
from stream_kde.worker.transport.faust_app import FaustApp
from stream_kde.worker.transport.fetcher import gathering
from stream_kde.worker.transport.fetcher.zero_copy import Receiver
from stream_kde.worker.transport.topic_ids import topic_ids
from stream_kde.worker.transport.topics import LARGEST_RECORD, prepare
from tests.support.kafka import create_topic, read_topic, send
from tests.support.processes import wait_until


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():
            await asyncio.sleep(0.02)


class Recorder:
    """A listener that notes what it is told."""

    def __init__(self):
        self.calls, self.placements, self.fetches, self.offsets, self.failures = [], [], 0, [], []
        self.before_fetch = self.before_revoke = lambda: asyncio.sleep(0)

    def assigned(self, placement, sources):
        self.calls.append("assigned")
        self.placements.append(placement)

    async def revoked(self):
        await self.before_revoke()
        self.calls.append("revoked")

    async def fetched(self, fetch):
        await self.before_fetch()
        self.fetches += 1
        self.offsets += [offset for records in fetch.records(fetch.start) for offset in records.offsets.tolist()]

    def streams(self):
        return 0

    def recovered_some(self):
        pass

    def failed(self, error):
        self.failures.append(error)


@pytest.fixture
def source(kafka, prefix):
    create_topic(kafka.address, f"{prefix}.observations", 1)
    send(kafka.address, f"{prefix}.observations", [("a", b"1")] * 1000)
    return TopicPartition(f"{prefix}.observations", 0)


@contextlib.asynccontextmanager
async def running(kafka, prefix):
    settings = Settings(broker=kafka.address, prefix=prefix, worker=WorkerSettings(partitions=1, session_timeout=6))
    names, heard = TopicNames.of(settings), Recorder()
    async with connection.admin(settings) as admin:
        await prepare(admin, settings)
    transport = FaustApp(settings, names, heard, LARGEST_RECORD)
    await transport.start()
    try:
        await until(lambda: heard.placements)
        yield transport, heard
    finally:
        await transport.stop()


@pytest.fixture
def started(kafka, prefix, source):
    return lambda: running(kafka, prefix)


def test_a_stock_faust_table_recovers_on_this_broker(kafka, prefix, source, tmp_path):
    async def counts_after(records, sent_once_started=()):
        options = {"broker": f"kafka://{kafka.address}", "topic_partitions": 1, "stream_recovery_delay": 0}
        app = faust.App(prefix, loop=asyncio.get_running_loop(), datadir=tmp_path, web_enabled=False, **options)
        table, seen = app.Table("counts", default=int), []

        @app.agent(app.topic(source.topic, key_type=str, value_type=bytes))
        async def count(events):
            async for key, _ in events.items():
                table[key] += 1
                seen.append(table[key])

        await app.start()
        # Not sooner: as a recovery ends, Faust resumes its sources first and empties its agents' queues afterwards.
        send(kafka.address, source.topic, sent_once_started)
        await until(lambda: len(seen) >= records)
        await until(lambda: not app.producer.buffer.size)  # Faust's stop drops these if one takes over 0.1 s
        await app.stop()
        return seen

    assert asyncio.run(counts_after(1000)) == list(range(1, 1001))
    assert asyncio.run(counts_after(1, [("a", b"1")])) == [1001]


def test_nothing_is_read_or_committed_but_what_the_session_asks_for(kafka, source, started):
    async def scenario():
        async with started() as (transport, heard):
            await asyncio.sleep(1)
            assert heard.fetches == 0
            await transport.read({source: 400})
            await until(lambda: len(heard.offsets) >= 600)
            assert heard.offsets == list(range(400, 1000)) and heard.fetches == 1  # an event is a whole fetch

            await transport.pause([source])
            send(kafka.address, source.topic, [("a", b"1")])
            await asyncio.sleep(3.5)  # longer than Faust's commit interval
            assert heard.fetches == 1 and await transport.committed(source) is None

            await transport.read({source: 990})  # Faust does not drop what it has seen before
            await until(lambda: heard.fetches == 2)
            assert heard.offsets[600:] == list(range(990, 1001))
            await transport.commit({source: 7})
        async with started() as (transport, heard):
            assert await transport.committed(source) == 7

    asyncio.run(scenario())


def test_fetches_are_received_in_place_and_again_after_a_lost_connection(kafka, source, started):
    def receiving(transport):
        transports = [
            link._writer.transport for link in transport._consumer._client._conns.values() if link.connected()
        ]
        return [transport for transport in transports if isinstance(transport.get_protocol(), Receiver)]

    async def scenario():
        async with started() as (transport, heard):

            async def cut():
                return [transport.abort() for transport in receiving(transport)]

            await transport.read({source: 0})
            await until(lambda: len(heard.offsets) == 1000)
            assert await transport._in_thread(cut())
            send(kafka.address, source.topic, [("a", b"1")])
            await until(lambda: len(heard.offsets) > 1000)
            assert heard.offsets == list(range(1001)) and receiving(transport) and not heard.failures

    asyncio.run(scenario())


def test_a_backlog_is_fetched_with_no_pause_and_then_events_gather_until_a_seek(kafka, source, started, monkeypatch):
    monkeypatch.setattr(gathering, "_SHORTEST_SECONDS", 600)
    monkeypatch.setattr(faust_app, "_FETCH_BYTES", 100_000)
    send(kafka.address, source.topic, [("a", bytes(10_000))] * 1000)

    async def scenario():
        async with started() as (transport, heard):
            heard.before_fetch = lambda: asyncio.sleep(0.1)  # so that each fetch is there before it is asked for
            await transport.read({source: 0})
            await until(lambda: len(heard.offsets) == 2000)
            await asyncio.to_thread(send, kafka.address, source.topic, [("a", b"1")])
            await asyncio.sleep(1)
            assert heard.fetches > 1 and len(heard.offsets) == 2000
            assert transport._consumer.highwater(source) == 2000  # it waits at the broker, not in the consumer
            await transport.read({source: 2000})
            await until(lambda: len(heard.offsets) == 2001)

    asyncio.run(scenario())


def test_a_fetch_of_many_partitions_is_being_delivered_until_the_agent_nearly_has_it_all(kafka, prefix):
    sources = [TopicPartition(f"{prefix}.observations", number) for number in range(20)]
    create_topic(kafka.address, sources[0].topic, len(sources))
    send(kafka.address, sources[0].topic, [(f"stream {number}", b"1") for number in range(1000)])

    async def scenario():
        async with running(kafka, prefix) as (transport, heard):
            found = []

            async def note():
                found.append(transport.delivering())

            heard.before_fetch = note
            await transport.read(dict.fromkeys(sources, 0))
            await until(lambda: len(heard.offsets) == 1000)
            assert len(found) == 20 and all(found[:15])
            await until(lambda: not transport.delivering())

    asyncio.run(scenario())


def test_fetched_bytes_are_freed_without_the_garbage_collector(source, started):
    async def scenario():
        async with started() as (transport, heard):
            await transport.read({source: 0})
            await until(lambda: len(heard.offsets) == 1000)
            assert not any(type(found) is PartitionRecords for found in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        asyncio.run(scenario())
    finally:
        gc.enable()


def test_errors_reach_the_listener(source, started):
    async def scenario():
        async with started() as (transport, heard):
            heard.before_fetch = lambda: 1 / 0
            await transport.read({source: 0})
            await until(lambda: heard.failures)
            await transport.read({source: 5000})
            await until(lambda: len(heard.failures) > 1)
            assert list(map(type, heard.failures[:2])) == [ZeroDivisionError, errors.OffsetOutOfRangeError]

            with pytest.raises(errors.KafkaError):  # a compacted topic takes no record without a key
                await (await transport.send(transport.names.changelog, Write(0, None, b"value"), []))

    asyncio.run(scenario())


def test_a_write_waits_for_a_partition_s_leader_however_long_it_takes(started, monkeypatch):
    async def scenario():
        async with started() as (transport, _):
            producer = transport._app.producer._producer
            monkeypatch.setattr(producer.client.cluster, "leader_for_partition", lambda partition: -1)
            written = await transport.send(transport.names.changelog, Write(0, b"key", None), [])
            ((batch,),) = producer._message_accumulator._batches.values()
            batch._ctime -= 86_400
            await asyncio.sleep(1)
            assert not written.done()
            monkeypatch.undo()
            assert (await written).offset == 0

    asyncio.run(scenario())


def test_a_rebalance_waits_for_the_listener_and_starts_a_new_generation_with_all_paused(source, started):
    async def scenario():
        async with started() as (transport, heard):
            await transport.read({source: 0})
            await until(lambda: heard.fetches)

            async def last_checkpoint():
                await asyncio.sleep(0.5)
                await transport.commit({source: 1000})

            heard.before_revoke = last_checkpoint
            transport.rejoin()
            await until(lambda: len(heard.placements) == 2)
            assert heard.calls[-2:] == ["revoked", "assigned"] and not heard.failures
            assert heard.placements[1].generation == heard.placements[0].generation + 1
            assert await transport.committed(source) == 1000
            await asyncio.sleep(1)
            assert heard.fetches == 1

    asyncio.run(scenario())


def test_a_busy_agent_holds_up_fetching_but_not_heartbeats(kafka, source, started):
    send(kafka.address, source.topic, [("a", b"x" * 200_000)] * 400)  # ten fetches

    async def scenario():
        async with started() as (transport, heard):
            free = asyncio.Event()
            heard.before_fetch = free.wait
            await transport.read({source: 1000})
            await asyncio.sleep(1)
            time.sleep(7)  # the whole event loop, for longer than the session lasts
            assert await transport._in_thread(transport._consumer.position(source)) < 1200  # a few fetches
            free.set()
            await until(lambda: len(heard.offsets) >= 400)
            assert heard.offsets == list(range(1000, 1400)) and len(heard.placements) == 1
            await transport.commit({source: 1400})  # which only a member of the group may do

    asyncio.run(scenario())


def test_the_table_is_filled_from_its_changelog(kafka, source, started):
    async def scenario():
        async with started() as (transport, _):
            await transport.recover(state := State(), [0])
            list(state.restore(1, 1))
            for write in (
                state.save_partial(state.partial("a", source), 0),
                state.save_progress(source, Progress(None, 9)),
            ):
                await (await transport.send(transport.names.changelog, write, []))
        assert len(read_topic(kafka.address, transport.names.changelog)) == 2
        async with started() as (transport, _):
            await transport.recover(state := State(), [0])
            list(state.restore(1, 2))
            assert list(transport.table["a"]) == [source] and state.progress == {source: Progress(None, 9)}

    asyncio.run(scenario())


def test_a_recreated_topic_has_another_id(kafka, source):
    async def ids():
        async with connection.admin(Settings(broker=kafka.address)) as admin:
            return await topic_ids(admin, [source.topic])

    before, admin = asyncio.run(ids()), AdminClient({"bootstrap.servers": kafka.address})
    assert asyncio.run(ids()) == before and before[source.topic]
    admin.delete_topics([source.topic])[source.topic].result(60)
    wait_until(lambda: asyncio.run(ids()) == {}, "the topic to go")
    create_topic(kafka.address, source.topic, 1)
    assert asyncio.run(ids())[source.topic] not in (None, before[source.topic])
