"""Mistakes in a deployment's set-up, on Apache Kafka: a worker counts exactly, or says why it cannot."""

import json
import signal
import time
from datetime import UTC, datetime

import psutil
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewPartitions

from tests.support.kafka import create_topic, read_topic, send, topic_config, topic_names, trim, wait_for_counts
from tests.support.processes import run_cli, wait_until
from tests.support.state import configure_topic

QUICK = "[worker]\npartitions = 1\ncheckpoint_interval = 0.1\nsnapshot_interval = 0.1\n"


def reading(*topics, value="value"):
    return f'{QUICK}[events]\ntopics = {json.dumps(topics)}\nvalue = "{value}"'


def events(stream, count):
    return [(stream, {"value": number, "bytes": 1000}) for number in range(count)]


def test_a_second_deployment_with_the_same_prefix_is_refused_and_a_deliberate_change_is_not(
    kafka, prefix, start_worker, toml
):
    ours, theirs = f"{prefix}.ours", f"{prefix}.theirs"
    for topic in (ours, theirs):
        create_topic(kafka.address, topic, 1)
        send(kafka.address, topic, events("a", 10))
    first = start_worker(config=reading(ours))
    strangers = [start_worker(config=config, wait=False) for config in (reading(theirs), reading(ours, value="bytes"))]
    strangers[0].fails_with("other workers", f'events.topics = ["{ours}"]', "--prefix")
    strangers[1].fails_with("other workers", 'events.value = "value" where this worker has "bytes"')
    send(kafka.address, ours, events("a", 5))
    assert wait_for_counts(kafka.address, prefix, {"a": 15})["a"]["max"] == 9

    # Adding a source needs no step, and the worker that lacks it gives way.
    second = start_worker(config=reading(ours, theirs))
    first.fails_with("other workers")
    wait_for_counts(kafka.address, prefix, {"a": 25})
    assert second.stop() == 0

    changed = reading(ours, theirs, value="bytes")
    checked = run_cli("check", "--broker", kafka.address, "--prefix", prefix, "--config", toml(changed))
    assert checked.returncode == 1 and "worker.revision = 1" in checked.stdout
    start_worker(config=changed, wait=False).fails_with(f"{prefix}.changelog", "STREAM_KDE_WORKER_REVISION=1")
    worker = start_worker(config=changed, env={"STREAM_KDE_WORKER_REVISION": 1})
    send(kafka.address, ours, events("a", 1))
    assert wait_for_counts(kafka.address, prefix, {"a": 26})["a"]["max"] == 1000
    assert "The settings have changed" in worker.output()


def test_a_missing_source_is_named_and_awaited_but_never_created(kafka, prefix, start_worker):
    there, late = f"{prefix}.there", f"{prefix}.late"
    create_topic(kafka.address, there, 1)
    create_topic(kafka.address, f"{prefix}.snapshots", 1)  # as a consumer that came first would have it made
    worker = start_worker(config=reading(there, late), env={"STREAM_KDE_WORKER_START": "latest"}, wait=False)
    worker.wait_for_output("Ready.")
    send(kafka.address, there, events("a", 3))
    wait_for_counts(kafka.address, prefix, {"a": 3})
    status, text = worker.get("/readyz")
    assert status == 503 and f"{late} does not exist" in text and f"{late} does not exist" in worker.output()
    assert worker.problems() == {("missing_source", late), ("not_compacted", f"{prefix}.snapshots")}
    assert late not in topic_names(kafka.address) and worker.get("/healthz")[0] == 200

    configure_topic(kafka.address, f"{prefix}.snapshots", "cleanup.policy", "compact")
    send(kafka.address, late, events("a", 4))
    wait_for_counts(kafka.address, prefix, {"a": 7})
    worker.wait_ready()
    wait_until(lambda: not worker.problems(), "the problems to be gone")


def test_a_compacted_source_is_named_and_a_loss_to_compaction_ends_readiness(kafka, prefix, start_worker):
    topic = f"{prefix}.observations"
    eager = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    create_topic(kafka.address, topic, 1, eager)

    def send_and_compact(stream):
        def compacted():
            send(kafka.address, topic, events("to roll the segment", 1))
            return sum(record.key() == stream.encode() for record in read_topic(kafka.address, topic)) == 1

        send(kafka.address, topic, events(stream, 100))
        wait_until(compacted, "compaction", interval=0.3)

    send_and_compact("history")
    worker = start_worker(config=QUICK)
    wait_for_counts(kafka.address, prefix, {"history": 1})
    assert worker.problems() == {("compacted_source", topic)} and f"{topic} is compacted" in worker.output()
    assert worker.get("/readyz")[0] == 200 and worker.stop() == 0

    send_and_compact("lost")
    worker = start_worker(config=QUICK, wait=False)
    wait_for_counts(kafka.address, prefix, {"lost": 1})
    status, text = worker.get("/readyz")
    assert status == 503 and "counts are too low" in text and ("events_lost", topic) in worker.problems()


def test_start_holds_for_a_first_start_only(kafka, prefix, start_worker):
    topic, now = f"{prefix}.observations", time.time()
    create_topic(kafka.address, topic, 2)
    producer = Producer({"bootstrap.servers": kafka.address})
    for partition, minutes in [(0, 30), (0, 20), (0, 5), (0, 4), (1, 30)]:
        producer.produce(topic, b'{"value": 1}', "a", partition, timestamp=int((now - 60 * minutes) * 1000))
    assert producer.flush(60) == 0
    since = datetime.fromtimestamp(now - 600, UTC).isoformat()
    other = f"{prefix}-since"
    start_worker(prefix=other, config=f'[worker]\nstart = {since}\n[events]\ntopics = ["{topic}"]', wait=False)

    config = QUICK + 'start = "latest"\n[topics]\nconfig = { "segment.bytes" = 104857600 }'
    worker = start_worker(config=config)
    assert topic_config(kafka.address, f"{prefix}.changelog")["segment.bytes"] == "104857600"
    wait_until(lambda: f"{other}.snapshots" in topic_names(kafka.address))
    wait_for_counts(kafka.address, other, {"a": 2})
    worker.kill()
    admin = AdminClient({"bootstrap.servers": kafka.address})
    admin.create_partitions([NewPartitions(topic, 3)])[topic].result(60)
    wait_until(lambda: len(admin.list_topics(topic, 30).topics[topic].partitions) == 3)
    send(kafka.address, topic, [("a", {"value": 2}, partition) for partition in range(3)])
    start_worker(config=config)
    assert wait_for_counts(kafka.address, prefix, {"a": 3})["a"]["min"] == 2


def test_retention_may_trim_the_history_during_the_first_catch_up(kafka, prefix, start_worker):
    topic, count = f"{prefix}.observations", 1500
    create_topic(kafka.address, topic, 1)
    send(kafka.address, topic, [("old", b'{"value": [%s1]}' % (b"1," * 20_000))] * count + events("new", 7))
    worker = start_worker(config=QUICK, wait=False)
    wait_until(lambda: "Ready." in worker.output(), "the first catch-up", interval=0.002)
    worker.process.send_signal(signal.SIGSTOP)
    trim(kafka.address, topic, count)
    worker.process.send_signal(signal.SIGCONT)
    counted = wait_for_counts(kafka.address, prefix, {"new": 7}).get("old", {}).get("count", 0)
    assert counted == count * 20_001 or "Retention took offsets" in worker.output()
    worker.wait_ready()


def test_a_batch_that_inflates_to_400_mb_is_rejected_with_its_offsets(kafka, prefix, start_worker):
    topic, huge = f"{prefix}.observations", 2**29
    create_topic(kafka.address, topic, 1)
    send(kafka.address, topic, events("a", 2))
    whole = {"compression.type": "zstd", "linger.ms": 100_000, "batch.size": huge, "message.max.bytes": huge}
    send(kafka.address, topic, [("a", b'{"value": 1}'.ljust(500_000))] * 800, whole)
    send(kafka.address, topic, events("a", 3))
    worker = start_worker(config=QUICK)
    wait_for_counts(kafka.address, prefix, {"a": 5})
    (rejected,) = wait_until(lambda: read_topic(kafka.address, f"{prefix}.rejected"))
    headers = dict(rejected.headers())
    assert headers["offset"] == b"2" and b"800 records at offsets 2 to 801" in headers["reason"]
    assert 'rejected_total{reason="unreadable_batch"} 800.0' in worker.get("/metrics")[1]
    if psutil.LINUX:
        with open(f"/proc/{worker.process.pid}/status") as status:
            peak_kib = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
        print(f"A batch of {len(rejected.value())} bytes took the worker to {peak_kib} KiB")
        assert peak_kib * 1024 < 400e6
