"""Starting again on Apache Kafka, after whatever became of the topics and the other workers."""

import json
import signal
import sys

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from stream_kde import StreamKDE
from stream_kde.local.processes import Child, free_port
from tests.support.kafka import create_topic, latest_snapshots, read_topic, send, wait_for_counts
from tests.support.processes import environment, http_get, run_cli, wait_until
from tests.support.state import live_changelog, stored_partials

ACCEPT_GAPS = {"STREAM_KDE_WORKER_ACCEPT_GAPS": "true"}
QUICK = "[worker]\npartitions = 1\ncheckpoint_interval = 0.1\nsnapshot_interval = 0.1\n"
DEAF_WORKER = """
from stream_kde.cli import main
from stream_kde.worker.session import Session

async def receive(session, fetch):
    pass

Session.receive = receive
main()
"""


def send_values(kafka, prefix, stream, count):
    send(kafka.address, f"{prefix}.observations", [(stream, {"value": number}) for number in range(count)])


def stored_count(kafka, prefix):
    return sum(StreamKDE.from_bytes(state).count for state in stored_partials(kafka.address, prefix).values())


def test_recovery_from_a_compacted_changelog_that_ends_in_a_hole(kafka, prefix, start_worker):
    topic = f"{prefix}.changelog"
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "100"}
    create_topic(kafka.address, topic, 1, {"cleanup.policy": "compact", **eager})
    for round_number in (1, 2):
        worker = start_worker(config=QUICK)
        for stream in "abc":
            send_values(kafka, prefix, stream, 10)
        wait_for_counts(kafka.address, prefix, dict.fromkeys("abc", 10 * round_number))
        assert worker.stop() == 0
    keys = set(live_changelog(kafka.address, prefix))
    assert len(keys) == 3 + 2 and {json.loads(key)[0] for key in keys} == {2}  # the first worker's keys are gone

    producer = Producer({"bootstrap.servers": kafka.address, "transactional.id": prefix})
    producer.init_transactions(60)

    def compacted():
        producer.begin_transaction()  # it rolls the segment, and leaves offsets at the end with no record to read
        producer.produce(topic, b"aborted", b"aborted")
        producer.flush(60)
        producer.abort_transaction(60)
        return sorted(record.key() for record in read_topic(kafka.address, topic)) == sorted(keys)

    wait_until(compacted, "compaction to remove the old records and their tombstones", interval=0.5)
    worker = start_worker(config=QUICK)
    assert "Recovered 3 streams" in worker.output()
    send_values(kafka, prefix, "a", 1)
    wait_for_counts(kafka.address, prefix, {"a": 21, "b": 20, "c": 20})


def test_with_default_settings_another_worker_takes_over_from_a_killed_one(kafka, prefix, start_worker):
    """The fault harness measures how soon."""
    doomed, survivor = (start_worker(wait=False) for _ in range(2))
    wait_until(lambda: len(doomed.shards()) == len(survivor.shards()) == 3)
    streams = [f"stream-{number}" for number in range(12)]
    events = [(stream, {"value": number}) for number in range(20) for stream in streams]
    send(kafka.address, f"{prefix}.observations", events)
    wait_for_counts(kafka.address, prefix, dict.fromkeys(streams, 20))
    doomed.kill()
    send(kafka.address, f"{prefix}.observations", events)
    wait_for_counts(kafka.address, prefix, dict.fromkeys(streams, 40))

    # As a worker of the first generation would, on waking from a freeze.
    stale = Producer({"bootstrap.servers": kafka.address, "partitioner": "murmur2_random"})
    stale.produce(f"{prefix}.snapshots", b'{"count": 20}', streams[0], headers={"generation": "1"})
    assert stale.flush(60) == 0
    wait_for_counts(kafka.address, prefix, dict.fromkeys(streams, 40))


def test_a_trimmed_or_recreated_source_stops_the_worker_until_the_gap_is_accepted(kafka, prefix, start_worker):
    topic, admin = f"{prefix}.observations", AdminClient({"bootstrap.servers": kafka.address})
    worker = start_worker(config=QUICK)
    send_values(kafka, prefix, "a", 10)
    wait_for_counts(kafka.address, prefix, {"a": 10})
    assert worker.stop() == 0

    send_values(kafka, prefix, "a", 10)
    for done in admin.delete_records([TopicPartition(topic, 0, 15)]).values():
        done.result(60)
    start_worker(wait=False).fails_with(f"offsets 10 to 14 in partition 0 of {topic}", *ACCEPT_GAPS)
    worker = start_worker(config=QUICK, env=ACCEPT_GAPS)
    wait_for_counts(kafka.address, prefix, {"a": 15})
    wait_until(lambda: stored_count(kafka, prefix) == 15, "a checkpoint")

    admin.delete_topics([topic])[topic].result(60)
    worker.fails_with(f"the topic {topic} was deleted", *ACCEPT_GAPS)
    send_values(kafka, prefix, "a", 100)  # past the old offset, so that only the topic's id shows the change
    start_worker(wait=False).fails_with("was recreated", *ACCEPT_GAPS)
    worker = start_worker(env=ACCEPT_GAPS)
    wait_for_counts(kafka.address, prefix, {"a": 115})
    assert worker.stop() == 0
    start_worker()
    send_values(kafka, prefix, "a", 1)
    wait_for_counts(kafka.address, prefix, {"a": 116})


def test_an_operator_can_mend_reset_and_delete_streams(kafka, prefix, start_worker):
    def operate(*arguments):
        result = run_cli(*arguments, "--broker", kafka.address, "--prefix", prefix)
        return result.returncode, result.stdout + result.stderr

    worker = start_worker(config=QUICK)
    for stream in ("damaged", "reset", "deleted"):
        send_values(kafka, prefix, stream, 5)
    wait_for_counts(kafka.address, prefix, {"damaged": 5, "reset": 5, "deleted": 5})
    assert operate("reset", "reset") == (0, "Stream 'reset' was reset.\n")
    assert operate("delete", "deleted") == (0, "Stream 'deleted' was deleted.\n")
    code, said = operate("delete", "typo")
    assert code == 1 and "no stream 'typo'" in said
    assert worker.stop() == 0
    assert {name: found["count"] for name, found in latest_snapshots(kafka.address, prefix).items()} == {
        "damaged": 5,
        "reset": 0,
    }

    (key,) = [key for key in live_changelog(kafka.address, prefix) if b"damaged" in key]
    send(kafka.address, f"{prefix}.changelog", [(key, b"bit rot")])
    send_values(kafka, prefix, "damaged", 7)
    start_worker(wait=False).fails_with("stream 'damaged'", "stream-kde reset damaged")
    assert live_changelog(kafka.address, prefix)[key].value() == b"bit rot"

    code, said = operate("reset", "damaged")
    assert code == 0 and "No worker has confirmed it yet" in said
    for stream in ("damaged", "reset"):
        send_values(kafka, prefix, stream, 2)
    start_worker()
    assert set(wait_for_counts(kafka.address, prefix, {"damaged": 2, "reset": 2})) == {"damaged", "reset"}


def test_idle_streams_expire(kafka, prefix, start_worker):
    start_worker(config=QUICK + "expire_after = 3")
    send_values(kafka, prefix, "idle", 5)
    sent = 0

    def only_the_busy_one_is_left():
        nonlocal sent
        send_values(kafka, prefix, "busy", 1)
        sent += 1
        return any(record.value() is None for record in read_topic(kafka.address, f"{prefix}.snapshots"))

    wait_until(only_the_busy_one_is_left, "a tombstone")
    assert set(wait_for_counts(kafka.address, prefix, {"busy": sent})) == {"busy"}


def test_a_stalled_worker_is_unhealthy_and_a_recovering_one_is_not_ready(
    kafka, prefix, start_worker, children, tmp_path
):
    port = free_port()
    arguments = ["worker", "--broker", kafka.address, "--prefix", prefix, "--port", str(port)]
    variables = environment({"STREAM_KDE_WORKER_STALL_TIMEOUT": 3})
    children.append(deaf := Child([sys.executable, "-c", DEAF_WORKER, *arguments], tmp_path / "deaf.log", variables))
    wait_until(lambda: http_get(f"http://127.0.0.1:{port}/readyz")[0] == 200, "an idle worker to be healthy")
    send_values(kafka, prefix, "a", 5)
    deaf_warning = "there are events to read, but none arrive"
    wait_until(lambda: deaf_warning in deaf.output(), "a warning")
    assert http_get(f"http://127.0.0.1:{port}/healthz")[0] == 503

    deaf.process.send_signal(signal.SIGSTOP)  # so that the next worker has to wait for its partitions
    worker = start_worker(wait=False)
    wait_until(lambda: "recovering" in (answer := worker.get("/readyz"))[1] and answer[0] == 503, "a refusal")
    wait_for_counts(kafka.address, prefix, {"a": 5})
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 200)


@pytest.mark.system
def test_a_group_that_refuses_the_worker_stops_it(start_worker):
    start_worker(config="[worker]\nsession_timeout = 100000", wait=False).fails_with("worker.session_timeout")


def test_a_changelog_that_kafka_would_trim_is_refused(kafka, prefix, start_worker):
    create_topic(kafka.address, f"{prefix}.changelog", 1)
    start_worker(wait=False).fails_with("cleanup.policy=delete", "Set it to compact")


def test_an_unreachable_broker_is_reported_and_retried(start_worker):
    address = f"127.0.0.1:{free_port()}"
    worker = start_worker(broker=address, wait=False)
    wait_until(lambda: worker.output().count(f"cannot reach Kafka at {address}") >= 2, "a second attempt")
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
    assert worker.stop() == 0
    assert "Traceback" not in worker.output()
