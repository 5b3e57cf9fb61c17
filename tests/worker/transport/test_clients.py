"""What is changed in aiokafka's clients, on Apache Kafka. tests/faults puts them through the loss of brokers."""

import asyncio
import socket

import pytest
from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.structs import BrokerMetadata

from stream_kde.kafka import connection
from stream_kde.local.processes import free_port
from stream_kde.settings import Settings
from stream_kde.worker.transport import clients, metadata
from stream_kde.worker.transport.fetcher import zero_copy
from stream_kde.worker.transport.peeking import Peeker
from tests.support.kafka import create_topic, read_topic, topic_names


def produce(kafka, topic, values, prepare=lambda producer: None):
    async def scenario():
        async with connection.started(clients.Producer, Settings(broker=kafka.address)) as producer:
            prepare(producer)
            for value in values:
                await producer.send_and_wait(topic, value, partition=0)
            return producer.client.holdup()

    create_topic(kafka.address, topic, 1)
    return asyncio.run(scenario())


def test_sequence_numbers_wrap_as_the_broker_expects(kafka, prefix):
    def near_the_end(producer):
        producer._txn_manager._sequence_numbers[TopicPartition(prefix, 0)] = 2**31 - 2

    values = [b"%d" % number for number in range(5)]
    produce(kafka, prefix, values, near_the_end)
    assert [record.value() for record in read_topic(kafka.address, prefix)] == values


@pytest.mark.parametrize("code", [2, 9, 13, 19, 74])
def test_a_passing_error_is_retried_and_named_and_the_record_is_written_once(kafka, prefix, monkeypatch, code):
    send, codes = AIOKafkaClient.send, [code, code]

    async def failing(client, node, request, **options):
        response = await send(client, node, request, **options)
        if isinstance(request, ProduceRequest) and codes:
            ((topic, [(partition, _, *rest)]),) = response.topics
            response.topics = [(topic, [(partition, codes.pop(), *rest)])]
        return response

    monkeypatch.setattr(AIOKafkaClient, "send", failing)
    assert prefix in produce(kafka, prefix, [b"once"])
    assert not codes and [record.value() for record in read_topic(kafka.address, prefix)] == [b"once"]


def test_what_is_written_is_compressed(kafka, prefix):
    produce(kafka, prefix, [value := b"0.123456, " * 10_000])

    async def stored():
        async with clients.consumer(Settings(broker=kafka.address)) as consumer:
            peeker, source = Peeker(consumer, 2**21), zero_copy.TopicPartition(prefix, 0)
            return [fetch async for fetch in peeker.fetches(source, (await peeker.spans([source]))[source])]

    ((batch,),) = [fetch.batches for fetch in asyncio.run(stored())]
    assert len(batch.data) < len(value) / 20 and read_topic(kafka.address, prefix)[0].value() == value


def test_a_client_that_knows_only_dead_and_silent_brokers_goes_back_to_its_configured_address(kafka, prefix):
    async def scenario(silent):
        async with clients.admin(Settings(broker=f"127.0.0.1:{silent},{kafka.address}")) as admin:
            ports = {7: free_port(), 8: silent}
            known = {node: BrokerMetadata(node, "127.0.0.1", port, None) for node, port in ports.items()}
            admin.client.cluster._brokers = known
            waiting = asyncio.create_task(admin.client.send(8, metadata.MetadataRequest([])))
            assert await admin.client.set_topics([prefix])
            assert [broker.port for broker in admin.client.cluster.brokers()] == [kafka.port]
            with pytest.raises(errors.NodeNotReadyError):
                await waiting
            assert (await metadata.describe(admin, [prefix])).absent == {prefix}

    with socket.create_server(("127.0.0.1", 0)) as listener:
        asyncio.run(scenario(listener.getsockname()[1]))
    assert prefix not in topic_names(kafka.address)


async def ask_a_departed_broker(kafka, prefix, cluster_id=None):
    """The cluster drops the real broker for a dead one, and the configured address dies as well."""
    async with clients.admin(Settings(broker=kafka.address)) as admin:
        listing = await admin.client.ask_any(metadata.MetadataRequest([], False))
        listing.brokers, listing.cluster_id = [(7, "127.0.0.1", free_port(), None)], cluster_id or listing.cluster_id
        admin.client._learn(admin.client.cluster, listing)
        admin.client._bootstrap_servers = f"127.0.0.1:{free_port()}"
        described = await metadata.describe(admin, [prefix])
        assert await admin.client.force_metadata_update()
        return described.absent, [broker.port for broker in admin.client.cluster.brokers()]


def test_a_client_whose_brokers_and_configured_addresses_are_dead_finds_a_broker_that_has_come_back(kafka, prefix):
    assert asyncio.run(ask_a_departed_broker(kafka, prefix)) == ({prefix}, [kafka.port])


def test_another_cluster_at_a_departed_brokers_address_is_not_joined(kafka, prefix):
    with pytest.raises(connection.UnreachableError, match="no broker answers"):
        asyncio.run(ask_a_departed_broker(kafka, prefix, cluster_id="another"))


def test_a_departed_brokers_address_is_forgotten_in_time(kafka, prefix, monkeypatch):
    monkeypatch.setattr(clients, "_REMEMBERED_SECONDS", 0)
    with pytest.raises(connection.UnreachableError, match="no broker answers"):
        asyncio.run(ask_a_departed_broker(kafka, prefix))


def test_connections_are_closed_before_a_service_drops_them_as_idle(kafka):
    async def scenario():
        async with clients.admin(Settings(broker=kafka.address)) as admin:
            return (await admin.client._get_conn(1))._max_idle_ms

    assert asyncio.run(scenario()) < 240_000
