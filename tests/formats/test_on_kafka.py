"""The examples, existing topics and `stream-kde rejected`, with a real worker on Apache Kafka."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest
from confluent_kafka import Producer
from confluent_kafka.schema_registry.avro import AvroSerializer

from tests.formats.published import ROOT, check_snapshot
from tests.support.kafka import create_topic, read_topic, send, wait_for_counts
from tests.support.processes import environment, run_cli, system_tool, wait_until


def test_the_examples_run(kafka, prefix, start_worker):
    system_tool("kcat")
    start_worker()
    env = environment({"STREAM_KDE_BROKER": kafka.address, "STREAM_KDE_PREFIX": prefix})
    commands = [
        ("sh", "with_kcat.sh"),
        (sys.executable, "with_confluent_kafka.py"),
        (sys.executable, "with_aiokafka.py"),
    ]
    with ExitStack() as stack:
        examples = []
        for program, name in commands:
            example = subprocess.Popen([program, ROOT / "examples" / name], env=env, stdout=subprocess.PIPE, text=True)
            examples.append(stack.enter_context(example))
            stack.callback(example.kill)
        from_kcat, from_confluent, from_aiokafka = (example.communicate(timeout=120)[0] for example in examples)
    assert [example.returncode for example in examples] == [0, 0, 0]
    assert check_snapshot(from_kcat)["stream"] == "boiler"
    assert float(from_confluent.split()[1]) == pytest.approx(200, abs=5)
    assert float(from_aiokafka.split()[1]) == pytest.approx(20, abs=0.3)
    assert wait_for_counts(kafka.address, prefix, {"boiler": 3, "latency": 2000})["boiler"]["observed"] == 2
    for record in read_topic(kafka.address, f"{prefix}.snapshots"):
        check_snapshot(record.value())


def test_existing_topics_through_a_registry_outage(kafka, prefix, start_worker, registry):
    plain, framed = f"{prefix}-plain", f"{prefix}-avro"
    create_topic(kafka.address, plain, partitions=2)
    create_topic(kafka.address, framed, partitions=3)
    fields = [{"name": "site", "type": "string"}, {"name": "temp", "type": ["null", "double"]}]
    schema = json.dumps({"type": "record", "name": "Reading", "fields": fields})
    write = registry.serializer(AvroSerializer, schema_str=schema)
    records = [(None, write({"site": "south", "temp": index if index % 4 else None})) for index in range(200)]
    registry.login, registry.fault = "me:hunter2", (503, b"down")
    config = f"""
        [events]
        topics = ["{plain}", "{framed}"]
        stream = "site"
        value = ["temp", "air.humidity"]
        missing = [-999]
        registry = {{ url = "{registry.url}", username = "me" }}
    """
    worker = start_worker(config=config, env={"STREAM_KDE_EVENTS_REGISTRY_PASSWORD": "hunter2"})
    send(kafka.address, plain, [(b"\xff", {"temp": "1.5", "air": {"humidity": -999}})] * 10)
    wait_for_counts(kafka.address, prefix, {"0xff.temp": 10, "0xff.air.humidity": 10})

    asked = len(registry.requests)
    send(kafka.address, framed, records)
    send(kafka.address, plain, [(b"k", b"not an event")])
    worker.wait_for_output("answered HTTP 503")
    wait_until(lambda: len(registry.requests) >= asked + 2, "the worker to try again")
    assert worker.get("/healthz")[0] == 200
    registry.fault = None

    snapshots = wait_for_counts(kafka.address, prefix, {"south.temp": 200, "0xff.temp": 10, "0xff.air.humidity": 10})
    observed = {name: snapshot["observed"] for name, snapshot in snapshots.items()}
    assert observed == {"south.temp": 150, "0xff.temp": 10, "0xff.air.humidity": 0}
    rejected = wait_until(lambda: read_topic(kafka.address, f"{prefix}.rejected"), "the bad record")
    assert {record.value() for record in rejected} == {b"not an event"}
    assert "hunter2" not in worker.output()

    result = run_cli("rejected", "--broker", kafka.address, "--prefix", prefix, "--json")
    (reason,) = map(json.loads, result.stdout.splitlines())
    assert (reason["reason"], reason["count"], reason["samples"][0]["topic"]) == ("malformed", 1, plain)


def test_the_rejected_command(kafka, prefix):
    def rejected(*arguments):
        return run_cli("rejected", "--broker", kafka.address, "--prefix", prefix, *arguments)

    absent = rejected()
    assert absent.returncode == 1 and f"there is no topic {prefix}.rejected" in absent.stderr
    create_topic(kafka.address, f"{prefix}.rejected", partitions=3)
    assert rejected().stdout == f"No rejected records in {prefix}.rejected.\n"

    producer = Producer({"bootstrap.servers": kafka.address})
    for offset in (0, 1, 2, 1, 2):  # as after a restart
        headers = {"reason": "bad_value: value is 'x'", "topic": "source", "partition": "4", "offset": str(offset)}
        producer.produce(f"{prefix}.rejected", b"record %d" % offset, b"k", headers=headers, timestamp=1000 + offset)
    producer.produce(f"{prefix}.rejected", b"\x1b[2J[bold]\xff\n" + b"x" * 5000)
    assert producer.flush(60) == 0

    text = rejected("--samples", "2").stdout
    assert text.startswith(f"4 rejected records in {prefix}.rejected (and 2 sent twice, not counted)\n")
    assert "3   75.0%  bad_value" in text and "1   25.0%  unknown" in text
    assert "source, partition 4, offset 2" in text
    assert text.index("record 2") < text.index("record 1") and "record 0" not in text
    assert r"\x1b[2J[bold]\xff\nxxx" in text and "(5,012 bytes in all)" in text


def test_a_mapping_and_what_produce_sends_to_it(kafka, prefix, start_worker, tmp_path):
    north, south = f"{prefix}-north", f"{prefix}-south"
    for topic in (north, south):
        create_topic(kafka.address, topic, partitions=1)
    (config := tmp_path / "settings.toml").write_text(f"""
        [events]
        topics = ["{north}", "{south}"]
        each = "metrics"
        where = {{ name = ["mem", "disk"] }}
        stream = "{{$topic}}.{{$header.site}}.{{name}}"
        value = "fields.used"
        propensity = "tags.Rate"
        [estimator]
        support = [0, 100]
    """)
    worker = start_worker("--config", config)

    def metric(name, used, **more):
        return {"name": name, "tags": {"rate": 1}, "fields": {"used": used}, **more}

    several = metric("mem", 20, covariate={"size": 1, "region": "eu"})
    batch = json.dumps({"metrics": [several, metric("cpu", 1), metric("disk", 90), metric("disk", 101)]})
    producer = Producer({"bootstrap.servers": kafka.address})
    producer.produce(north, batch, b"key", headers={"site": "a"})
    producer.produce(south, json.dumps(metric("mem", 30)), b"key", headers={"site": "<b>"})
    assert producer.flush(60) == 0
    rows = (f"{row % 89 + row / 3000 if row % 7 else ''},{200 + row % 3},{1 + row % 5}\n" for row in range(3000))
    (table := tmp_path / "table.csv").write_text("ms,status,n\n" + "".join(rows))
    flags = (
        "--value",
        "ms",
        "--covariate",
        "status",
        "--covariate-type",
        "category",
        "--weight",
        "n",
        "--config",
        config,
    )
    assert (
        f"3000 rows to {north}"
        in run_cli("produce", table, *flags, "--broker", kafka.address, "--prefix", prefix).stdout
    )

    means = {f"{north}.a.mem": 20, f"{north}.a.disk": 90, f"{south}.<b>.mem": 30}
    snapshots = wait_for_counts(kafka.address, prefix, dict.fromkeys(means, 1) | {"ms": 3000})
    assert {name: snapshots[name]["mean"] for name in means} == pytest.approx(means)
    fitted = json.loads(run_cli("fit", table, *flags, "--json").stdout)
    assert fitted["propensity"]["model"] == "category" and fitted["observed"] < 3000
    assert (snapshots["ms"]["density"], snapshots["ms"]["propensity"]) == (fitted["density"], fitted["propensity"])
    worker.wait_for_output("events.propensity names 'tags.Rate', which never occurs")
    assert "stream_kde_skipped_total 1.0" in worker.get("/metrics")[1]
