"""`produce` and `watch`, on Apache Kafka."""

import json
import os
import pty
import select
import signal
import subprocess

import numpy as np
import pandas as pd
import pytest

from stream_kde import StreamKDE
from stream_kde.formats import snapshots
from stream_kde.local.broker import LocalBroker
from tests.support.kafka import create_topic, read_topic, require_kafka, send, wait_for_counts
from tests.support.processes import COMMAND, free_port, run_cli, wait_until


@pytest.fixture
def where(kafka, prefix):
    return "--broker", kafka.address, "--prefix", prefix


def snapshot(stream, count):
    kde = StreamKDE()
    kde.update(np.arange(count))
    return stream.encode(), snapshots.encode(stream, kde.snapshot())


def test_a_worker_makes_of_produced_rows_what_fit_does(kafka, prefix, where, start_worker, tmp_path):
    random = np.random.default_rng(2)
    frame = pd.DataFrame({"v": random.normal(size=4000), "c": random.choice(["wet", "dry", None], 4000)})
    frame["p"] = np.where(random.random(4000) < 0.3, 0.5, np.nan)
    frame["ok"] = random.random(4000) < 0.7
    start_worker(wait=False)
    expected = {}
    for rows_per_record in (1, 300):
        path = tmp_path / "data.csv"
        frame.assign(s=[f"é{rows_per_record}.{row % 2}" for row in range(4000)]).to_csv(path, index=False)
        flags = path, "--value=v", "--covariate=c", "--propensity=p", "--observed=ok", "--stream-column=s"
        result = run_cli("produce", *flags, *where, "--rows-per-record", rows_per_record)
        assert (result.returncode, result.stderr) == (0, "")
        assert "confirmed 4000 of 4000 rows" in result.stdout
        lines = map(json.loads, run_cli("fit", *flags, "--json").stdout.splitlines())
        expected |= {line["stream"]: line | {"time": None} for line in lines}
    published = wait_for_counts(kafka.address, prefix, dict.fromkeys(expected, 2000))
    assert {stream: line | {"time": None} for stream, line in published.items()} == expected


def test_slow_rows_are_sent_as_they_come_and_an_interruption_is_accounted_for(kafka, prefix, where):
    topic = f"{prefix}.observations"
    create_topic(kafka.address, topic)
    command = [*COMMAND, "produce", "-", "--value", "v", "--stream", "slow", *where]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            for count, text in enumerate(["v\n1.234\n", "NA\n"], 1):
                print(text, end="", file=process.stdin, flush=True)
                wait_until(lambda count=count: len(read_topic(kafka.address, topic)) == count, f"row {count}")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) != 0
            assert "confirmed 2 of 2 rows" in process.stdout.read()
        finally:
            process.kill()
    records = [(record.key(), json.loads(record.value())) for record in read_topic(kafka.address, topic)]
    assert records == [(b"slow", {"value": 1.234}), (b"slow", {"value": None})]


def test_nothing_is_sent_from_a_file_with_a_bad_last_row(kafka, prefix, where, tmp_path):
    create_topic(kafka.address, f"{prefix}.observations")
    (tmp_path / "data.csv").write_text("v\n" + "1.5\n" * 200_000 + "oops\n")
    result = run_cli("produce", tmp_path / "data.csv", "--value", "v", *where)
    assert result.returncode == 1 and "row 200002" in result.stderr
    assert read_topic(kafka.address, f"{prefix}.observations") == []


def test_rows_that_the_broker_refuses_are_a_failure(kafka, prefix, where):
    create_topic(kafka.address, f"{prefix}.observations", config={"max.message.bytes": 50})
    result = run_cli("produce", "-", "--value", "v", *where, input="v\n1\n")
    assert result.returncode == 1
    assert "Kafka refused" in result.stderr and "confirmed 0 of 1 rows" in result.stderr


def test_with_no_broker_produce_fails_and_watch_keeps_trying(start_command):
    nowhere = "--broker", f"127.0.0.1:{free_port()}"
    watch = start_command("watch", *nowhere)
    result = run_cli("produce", "-", "--value", "v", *nowhere, input="v\n1\n")
    assert result.returncode == 1
    assert "cannot reach Kafka" in result.stderr and "confirmed 0" in result.stderr
    watch.wait_for_output("Disconnected, and trying again: cannot reach Kafka")
    assert watch.stop() == 0


def test_watch_prints_the_latest_snapshot_of_its_stream_and_then_new_ones(kafka, prefix, where, start_command):
    topic = f"{prefix}.snapshots"
    create_topic(kafka.address, topic)
    send(kafka.address, topic, [snapshot("a", 1), snapshot("b", 2), snapshot("a", 3)])
    watch = start_command("watch", "a", "--json", *where)
    watch.wait_for_output('"count":3,')
    send(kafka.address, topic, [(b"a", b"not JSON"), (b"a", None), snapshot("b", 4), snapshot("a", 5)])
    watch.wait_for_output('"count":5,')
    lines = watch.output().splitlines()
    assert [json.loads(line)["count"] for line in lines if line.startswith("{")] == [3, 5]
    assert "cannot be read" in lines[1] and "was deleted" in lines[2]


@pytest.mark.system
def test_watch_outlives_the_broker_and_repeats_nothing(start_command, tmp_path):
    require_kafka()
    with LocalBroker(tmp_path / "kafka") as broker:
        create_topic(broker.address, "kde.snapshots", partitions=1)
        send(broker.address, "kde.snapshots", [snapshot("a", 1)])
        watch = start_command("watch", "--json", "--broker", broker.address)
        watch.wait_for_output('"count":1,')
        broker.kill()
        watch.wait_for_output("Disconnected")
        broker.start()
        send(broker.address, "kde.snapshots", [snapshot("b", 2)])
        watch.wait_for_output('"count":2,')
        assert watch.stop() == 0
    assert watch.output().count('"count":1,') == 1


def test_watch_on_a_terminal_waits_for_the_topic_draws_and_quits(kafka, prefix, where):
    ours, theirs = pty.openpty()
    screen = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 65536))
        return text in screen

    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120", "LINES": "30"}
    with subprocess.Popen([*COMMAND, "watch", *where], stdin=theirs, stdout=theirs, env=environment) as process:
        try:
            wait_until(lambda: shows(b"There is no topic"), "the missing topic")
            create_topic(kafka.address, f"{prefix}.snapshots")
            wait_until(lambda: shows(b"No stream has a snapshot yet"), "the empty state")
            send(kafka.address, f"{prefix}.snapshots", [snapshot("[blink]\x1b]0;title\x07", 100)])
            wait_until(lambda: shows(b"95% band"), "the plot")
            os.write(ours, b"q")
            wait_until(lambda: shows(b"\x1b[?1049l"), "the terminal's own screen")
            assert process.wait(60) == 0
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert rb"[blink]\x1b]0;title\x07" in screen and b"\x1b]0;" not in screen
