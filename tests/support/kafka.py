"""Write to and read from the test broker with librdkafka, a client that shares no code with the product's."""

import json
import time
import uuid
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, ConfigSource, NewTopic

from stream_kde.local.java import MissingToolError, find_java, kafka_jars
from tests.support.processes import unavailable, wait_until


def require_kafka():
    """Call this before starting a broker of your own."""
    try:
        find_java()
        kafka_jars()
    except MissingToolError as error:
        unavailable(str(error))


def create_topic(address, topic, partitions=4, config=None, replicas=-1):
    admin = AdminClient({"bootstrap.servers": address})
    admin.create_topics([NewTopic(topic, partitions, replicas, config=config or {})])[topic].result(60)
    wait_until(lambda: topic in admin.list_topics(timeout=30).topics, f"the topic {topic}")


def topic_names(address):
    return set(AdminClient({"bootstrap.servers": address}).list_topics(timeout=30).topics)


def topic_config(address, topic):
    """What is set on the topic itself."""
    admin, resource = AdminClient({"bootstrap.servers": address}), ConfigResource(ConfigResource.Type.TOPIC, topic)
    entries = admin.describe_configs([resource])[resource].result(60).values()
    return {entry.name: entry.value for entry in entries if entry.source == ConfigSource.DYNAMIC_TOPIC_CONFIG.value}


def trim(address, topic, offset):
    """Delete the start of partition 0, as retention would."""
    admin = AdminClient({"bootstrap.servers": address})
    for done in admin.delete_records([TopicPartition(topic, 0, offset)]).values():
        done.result(60)


def send(address, topic, records, config=None):
    """Send (key, value) or (key, value, partition) records, and wait until the broker has them all.

    A value is bytes, None for a tombstone, or anything else to be sent as JSON. Keys are placed as Java's client and
    aiokafka place them, unless `config`, which holds librdkafka properties, names another partitioner.
    """
    defaults = {"bootstrap.servers": address, "enable.idempotence": True, "partitioner": "murmur2_random"}
    producer = Producer({**defaults, "log_level": 3, "queue.buffering.max.messages": 0, **(config or {})})
    results = []
    for key, value, *partition in records:
        data = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
        producer.produce(topic, data, key, *partition, on_delivery=lambda error, _: results.append(error))
    assert producer.flush(120) == 0, "the broker did not confirm every record"
    assert not any(results), next(filter(None, results))


def read_topic(address, topic, timeout=60):
    """Every record now in the topic, in order within each partition, as confluent_kafka Messages."""
    config = {
        "bootstrap.servers": address,
        "group.id": f"test-{uuid.uuid4()}",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        "fetch.wait.max.ms": 10,
        "log_level": 3,
    }
    with closing(Consumer(config)) as consumer:
        unread = set(consumer.list_topics(topic, timeout).topics[topic].partitions)
        consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unread])
        records, deadline = [], time.monotonic() + timeout
        while unread:
            assert time.monotonic() < deadline, f"could not read {topic} to its end"
            for message in consumer.consume(10_000, 0.05):
                if not message.error():
                    records.append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    unread.discard(message.partition())
        return records


def latest_snapshots(address, prefix):
    """Each stream's last snapshot, by name. A tombstone removes its stream."""
    latest = {record.key().decode(): record.value() for record in read_topic(address, f"{prefix}.snapshots")}
    return {stream: json.loads(value) for stream, value in latest.items() if value is not None}


def wait_for_counts(address, prefix, counts, timeout=90):
    """Wait until each stream's last snapshot has exactly the count given for it, and return all last snapshots."""
    snapshots = {}

    def seen():
        return {stream: snapshots.get(stream, {}).get("count") for stream in counts}

    def reached():
        nonlocal snapshots
        snapshots = latest_snapshots(address, prefix)
        return seen() == counts

    wait_until(reached, lambda: f"the counts {counts}; the last were {seen()}", timeout, interval=0.4)
    return snapshots
