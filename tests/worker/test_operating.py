"""`export`, and `reset` and `delete` with a pattern, on Apache Kafka and on the demo's broker."""

import confluent_kafka
import pytest

from stream_kde import StreamKDE
from stream_kde.worker.export import file_names
from tests.support.kafka import latest_snapshots, send, wait_for_counts
from tests.support.processes import run_cli, wait_until
from tests.support.state import estimate


def test_streams_are_exported_and_then_reset_or_deleted_by_pattern(kafka, prefix, start_worker, tmp_path):
    def operate(*arguments, **options):
        return run_cli(*arguments, "--broker", kafka.address, "--prefix", prefix, **options)

    def counts():
        return {name: snapshot["count"] for name, snapshot in latest_snapshots(kafka.address, prefix).items()}

    assert "no worker has run" in operate("export", "*", "--output", tmp_path).stderr
    start_worker(config="[worker]\npartitions = 2\ncheckpoint_interval = 2")
    requests = dict.fromkeys((f"request-{number}" for number in range(300)), 1)
    records = [(name, {"value": number}, number % 2) for name in ("api.a", "api./../b") for number in range(40)]
    send(kafka.address, f"{prefix}.observations", records + [(name, {"value": 1}) for name in requests])

    exported = operate("export", "api.*", "--output", tmp_path / "new" / "folder")
    snapshots = wait_for_counts(kafka.address, prefix, {"api.a": 40, "api./../b": 40})
    files = dict(line.split("\t") for line in exported.stdout.splitlines())
    assert len(files) == 2 and sorted(files.values()) == sorted(map(str, (tmp_path / "new" / "folder").iterdir()))
    for name, path in files.items():
        with open(path, "rb") as file:
            assert StreamKDE.from_bytes(file.read()).snapshot() == estimate(snapshots[name])

    declined = operate("delete", "--pattern", "api.*", input="n\n")
    assert declined.returncode == 1 and "api./../b\napi.a\nDelete these 2 streams?" in declined.stdout
    assert "fits 'typo*'" in operate("delete", "--pattern", "typo*", "--yes").stderr
    assert operate("delete", "api.a", "--pattern", "*").returncode == 2
    assert operate("delete", "--pattern", "request-*", "--yes").stdout.endswith("300 streams were deleted.\n")
    assert operate("reset", "--pattern", "api.?", input="y\n").stdout.endswith("1 stream was reset.\n")
    wait_until(lambda: counts() == {"api.a": 0, "api./../b": 40}, lambda: f"other counts than {counts()}")


def test_every_stream_gets_a_plain_file_name_of_its_own():
    streams = [
        "a.b-c",
        "..",
        "../x",
        "-rf",
        "a\\b:c",
        "nul",
        "Case",
        "case",
        "é" * 128,
        "é" * 127 + "e",
        "%2E.",
        "a\nb",
    ]
    names = file_names(streams)
    assert names["a.b-c"] == "a.b-c.kde" and names["../x"] == "%2E.%2Fx.kde" and names["nul"] == "%6Eul.kde"
    assert len({name.lower() for name in names.values()}) == len(streams)
    assert all(len(name) < 255 and name[0] not in ".-" and not set(name) & set("/\\:\n") for name in names.values())


@pytest.mark.system
def test_export_and_reset_work_on_the_in_memory_broker(prefix, start_worker, tmp_path):
    owner = confluent_kafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (node,) = owner.list_topics(timeout=30).brokers.values()
    send(address := f"{node.host}:{node.port}", f"{prefix}.observations", [("a", {"value": 1})] * 3)
    start_worker(broker=address, config="[worker]\ncheckpoint_interval = 1")
    run_cli("export", "a", "--output", tmp_path, "--broker", address, "--prefix", prefix)
    assert StreamKDE.from_bytes((tmp_path / "a.kde").read_bytes()).count == 3
    assert run_cli("reset", "a", "--broker", address, "--prefix", prefix).stdout == "Stream 'a' was reset.\n"
