"""What reaches the estimators from Apache Kafka, however it was produced."""

import json
import struct

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewPartitions

from tests.formats.mock_registry import MockRegistry
from tests.support.kafka import create_topic, latest_snapshots, read_topic, send, wait_for_counts
from tests.support.processes import wait_until
from tests.support.state import estimate, merged_snapshots, undisturbed


def test_every_form_of_event_is_counted_or_rejected_with_its_origin(kafka, prefix, start_worker):
    topic = f"{prefix}.observations"
    create_topic(kafka.address, topic, 1, {"max.message.bytes": "3000000"})
    good = [
        {"value": 12.5},
        {"value": 12.5, "observed": 1, "unknown": "ignored"},
        {"value": None},
        {"observed": False},
        b'{"value": NaN}',
        {"value": 0, "observed": False},
        {"value": None, "covariate": 3.2},
        {"value": 12.5, "propensity": 0.1},
        {"value": [1.5, None], "covariate": [3, 4]},
    ]
    bad = [b"{}", b'{"observed": true}', b'{"value": Infinity}', b'{"value": [1, -1]}', b"\xff" * 2_000_000]
    records = [("a", value) for value in [*good[:4], *bad, *good[4:], None]]
    records += [(None, b'{"value": 1}'), ("a", {"stream": "b", "value": 1})]
    send(kafka.address, topic, records, {"message.max.bytes": 3_000_000})
    worker = start_worker(config="[estimator]\nsupport = [0, inf]")

    assert wait_for_counts(kafka.address, prefix, {"a": 10, "b": 1})["a"]["observed"] == 4
    rejected = wait_until(lambda: len(found := read_topic(kafka.address, f"{prefix}.rejected")) == 6 and found)
    headers = [{name: value.decode() for name, value in record.headers()} for record in rejected]
    assert [int(header["offset"]) for header in headers] == [4, 5, 6, 7, 8, 15]
    assert {(header["topic"], header["partition"]) for header in headers} == {(topic, "0")}
    assert headers[3]["reason"].startswith("outside_support: ")
    assert [(record.key(), record.value()) for record in rejected[:4]] == [(b"a", value) for value in bad[:4]]
    assert 1_000_000 < len(rejected[4].value()) < 2**20 and bad[4].startswith(rejected[4].value())
    metrics = worker.get("/metrics")[1]
    assert 'stream_kde_observations_total{observed="false"} 6.0' in metrics
    assert 'stream_kde_rejected_total{reason="outside_support"} 1.0' in metrics


def test_every_codec_is_read_and_only_committed_transactions(kafka, prefix, start_worker):
    topic, codecs = f"{prefix}.observations", ("gzip", "snappy", "lz4", "zstd")
    create_topic(kafka.address, topic, 1)
    for codec in codecs:
        send(kafka.address, topic, [(codec, {"value": n}) for n in range(500)], {"compression.type": codec})
    first, second = (Producer({"bootstrap.servers": kafka.address, "transactional.id": prefix + n}) for n in "12")

    def begin(producer, value):
        producer.begin_transaction()
        for _ in range(10):
            producer.produce(topic, json.dumps({"value": value}), "transactions")
        producer.flush(60)

    for producer in (first, second):
        producer.init_transactions(60)
    begin(first, -1)
    begin(second, 1)
    first.abort_transaction(60)
    begin(first, 2)
    second.commit_transaction(60)
    first.commit_transaction(60)
    worker = start_worker()
    wait_for_counts(kafka.address, prefix, dict.fromkeys(codecs, 500) | {"transactions": 20})

    begin(first, -2)
    first.abort_transaction(60)
    assert worker.stop() == 0
    begin(second, 3)
    second.commit_transaction(60)
    begin(first, -3)
    first.abort_transaction(60)
    worker = start_worker()
    assert wait_for_counts(kafka.address, prefix, {"transactions": 30})["transactions"]["min"] == 1
    wait_until(lambda: 'stream_kde_consumer_lag{partition="0"} 0.0' in worker.get("/metrics")[1], "no lag on markers")


def test_two_workers_count_streams_spread_over_topics_of_any_width_that_grow(kafka, prefix, start_worker):
    narrow, wide = f"{prefix}.narrow", f"{prefix}.wide"
    create_topic(kafka.address, narrow, 2)
    create_topic(kafka.address, wide, 3)
    config = f'[worker]\npartitions = 2\n[events]\ntopics = ["{narrow}", "{wide}"]'
    workers = [start_worker(config=config, wait=False) for _ in range(2)]

    def send_and_compare(partitions):
        for topic in (narrow, wide):
            events = [(f"stream-{n % 5}", {"value": n}) for n in range(200)]
            send(kafka.address, topic, events)
            send(kafka.address, topic, events, {"partitioner": "consistent_random"})
            send(kafka.address, topic, [(key, event | {"stream": "renamed"}) for key, event in events])
        send(kafka.address, wide, [(None, {"stream": "keyless", "value": n}, n % partitions) for n in range(70)])
        expected = merged_snapshots(undisturbed(read_topic(kafka.address, narrow) + read_topic(kafka.address, wide))[0])
        counts = {stream: snapshot["count"] for stream, snapshot in expected.items()}
        snapshots = wait_for_counts(kafka.address, prefix, counts)
        assert {stream: estimate(snapshot) for stream, snapshot in snapshots.items()} == expected

    wait_until(lambda: sorted(len(worker.shards()) for worker in workers) == [1, 2])
    send_and_compare(3)
    admin = AdminClient({"bootstrap.servers": kafka.address})
    admin.create_partitions([NewPartitions(wide, 7)])[wide].result(60)
    wait_until(lambda: len(admin.list_topics(wide, 30).topics[wide].partitions) == 7)
    send_and_compare(7)


def test_a_registry_outage_pauses_only_the_partitions_that_need_it(kafka, prefix, start_worker):
    topic = f"{prefix}.observations"
    create_topic(kafka.address, topic, 2)
    schema = {"type": "record", "name": "Reading", "fields": [{"name": "value", "type": "double"}]}
    with MockRegistry() as registry:
        frame = struct.pack(">BI", 0, registry.register("readings", json.dumps(schema))["id"])
        registry.fault = 503, b"down"
        worker = start_worker(config=f'[events.registry]\nurl = "{registry.url}"')
        framed = [("framed", frame + struct.pack("<d", n), 0) for n in range(100)]
        send(kafka.address, topic, framed)
        worker.wait_for_output("Pausing partition 0")
        send(kafka.address, topic, [*framed, ("plain", {"value": 1}, 1)])
        assert "framed" not in wait_for_counts(kafka.address, prefix, {"plain": 1})
        assert worker.get("/healthz")[0] == 200

        registry.fault = None
        wait_for_counts(kafka.address, prefix, {"framed": 200})
    assert worker.stop() == 0
    assert latest_snapshots(kafka.address, prefix)["framed"]["count"] == 200
    assert read_topic(kafka.address, f"{prefix}.rejected") == []
