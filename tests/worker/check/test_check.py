"""`stream-kde check` on Apache Kafka. tests/worker/test_managed.py has it on a broker with ACLs and a policy."""

import pytest

from stream_kde.local.processes import free_port
from tests.support.kafka import create_topic, send, topic_names
from tests.support.processes import run_cli


@pytest.fixture
def check(kafka, prefix, toml):
    def run(config=""):
        before = topic_names(kafka.address)
        result = run_cli("check", "--broker", kafka.address, "--prefix", prefix, "--config", toml(config))
        assert not result.stderr and {name for name in topic_names(kafka.address) - before if prefix in name} == set()
        return result.returncode, result.stdout

    return run


def errors(report):
    return [line for line in report.splitlines() if line.startswith("  error")]


def test_it_shows_what_the_latest_records_would_become(kafka, prefix, check):
    create_topic(kafka.address, f"{prefix}.observations", 1)
    records = [("old", {"value": 1})] * 3000 + [("new\x1b", {"value": value}) for value in (2.5, None, 7, -1, "junk")]
    send(kafka.address, f"{prefix}.observations", records, {"batch.num.messages": 5})
    code, report = check("[estimator]\nsupport = [0, inf]")
    print(report)
    assert code == 0 and f"{prefix}.changelog: a worker will create it" in report
    assert "1,000 records would give 998 observations in 2 streams" in report
    assert "'new\\x1b': 3 observations, 2 with a value, from 2.5 to 7" in report
    assert "outside_support: -1.0" in report and '{"value": "junk"}' in report

    code, report = check('[events]\nvalue = "valeu"')
    assert code == 1 and "would give no observations" in errors(report)[0]


def test_it_names_every_fault_at_once(kafka, prefix, check):
    create_topic(kafka.address, f"{prefix}.compacted", 1, {"cleanup.policy": "compact,delete"})
    create_topic(kafka.address, f"{prefix}.changelog", 2)
    create_topic(kafka.address, f"{prefix}.relay", 1)
    config = f'[events]\ntopics = ["{prefix}.compacted", "{prefix}.typo"]\n'
    code, report = check(config + "[worker]\nsession_timeout = 2\n[topics]\nreplication = 2")
    print(report)
    expected = [
        "worker.session_timeout",
        f"{prefix}.compacted is compacted",
        f"{prefix}.typo does not exist",
        f"{prefix}.changelog has cleanup.policy=delete",
        f"{prefix}.relay has 1 partitions",
        f"cannot create the topic {prefix}.snapshots",
    ]
    assert code == 1 and [phrase for phrase in expected if phrase not in "".join(errors(report))] == []
    assert f"{prefix}.changelog has too few replicas" in report


def test_an_unreachable_broker_is_an_error():
    result = run_cli("check", "--broker", f"127.0.0.1:{free_port()}")
    assert result.returncode == 1 and "connection refused" in errors(result.stdout)[0]
