"""A worker on Apache Kafka with ACLs, a policy on topics, quotas and expiring logins."""

import random
import re
from pathlib import Path

import pytest

from tests.kafka.managed_broker import LOGIN, ManagedBroker
from tests.support.kafka import create_topic, read_topic, require_kafka, send, topic_config, trim, wait_for_counts
from tests.support.processes import run_cli, wait_until
from tests.support.state import configure_topic

pytestmark = pytest.mark.kafka

QUICK = "[worker]\npartitions = 2\ncheckpoint_interval = 0.2\nsnapshot_interval = 0.2\n"
COMPACTED = {"cleanup.policy": "compact"}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    require_kafka()
    with ManagedBroker(tmp_path_factory.mktemp("managed")) as broker:
        yield broker


@pytest.fixture
def least(prefix):
    """The rights that the manual gives for each topic."""
    manual = (Path(__file__).parents[2] / "docs/cluster.md").read_text()
    rows = re.findall(
        r"^\| (?:`<prefix>\.(\w+)`|Each source topic) \| ((?:Read|Write)[\w, ]*) \|", manual, re.MULTILINE
    )
    assert len(rows) == 6
    return {f"{prefix}.{name or 'observations'}": set(rights.split(", ")) for name, rights in rows}


@pytest.fixture
def start(broker, start_worker):
    return lambda config=QUICK, **options: start_worker(
        broker=broker.login_address, env=LOGIN, config=config, **options
    )


@pytest.fixture
def operate(broker, prefix):
    return lambda *arguments: run_cli(*arguments, "--broker", broker.login_address, "--prefix", prefix, env=LOGIN)


def make_topics(broker, topics):
    for topic in topics:
        create_topic(broker.address, topic, 2, COMPACTED if topic.endswith(("changelog", "snapshots")) else {})


def send_values(broker, prefix, count):
    send(broker.address, f"{prefix}.observations", [("a", {"value": number}, number % 2) for number in range(count)])


def test_the_least_rights_are_enough_and_each_missing_one_is_named(broker, prefix, least, start, operate):
    make_topics(broker, least)
    broker.grant_only({topic: {"DescribeConfigs"} for topic in list(least)[1:]}, group=None)
    checked = operate("check")
    start(wait=False).fails_with(f"Read on the group {prefix}", f"on the topic {prefix}.relay")
    broker.grant_only(
        {topic: {"Write" if "Write" not in rights else "Read"} for topic, rights in least.items()}, prefix
    )
    halfway = operate("check")
    assert checked.returncode == halfway.returncode == 1 and f"Read on the group {prefix}" in checked.stdout
    for topic, rights in least.items():
        named = " ".join(re.findall(rf"error +This user lacks the rights? (.*) on the topic {topic}", checked.stdout))
        assert rights - {"DescribeConfigs"} <= set(re.findall(r"\w+", named)), checked.stdout
    assert f"the rights Write and DescribeConfigs on the topic {prefix}.changelog" in halfway.stdout

    broker.grant_only(least, prefix)
    checked = operate("check")
    assert checked.returncode == 0 and f"need the right Write on the topic {prefix}.commands" in checked.stdout
    workers = [start(wait=False) for _ in range(2)]
    wait_until(lambda: all(re.search(r"Partitions: \d\. ", worker.output()) for worker in workers), "two workers")
    send_values(broker, prefix, 10)
    send(broker.address, f"{prefix}.observations", [("a", b"junk")])
    wait_for_counts(broker.address, prefix, {"a": 10})
    assert wait_until(lambda: read_topic(broker.address, f"{prefix}.rejected"))
    assert f"lacks the right Write on the topic {prefix}.commands" in operate("reset", "a").stderr
    broker.grant_only(least | {f"{prefix}.commands": {"Read", "Write"}}, prefix)
    assert operate("reset", "--pattern", "*", "--yes").returncode == 0
    send_values(broker, prefix, 3)
    wait_for_counts(broker.address, prefix, {"a": 3})
    for worker in workers:  # whose logins have expired several times by now
        assert not worker.problems() and not re.search("WARNING|ERROR", worker.output()), worker.output()

    broker.grant_only(least | {f"{prefix}.rejected": set()}, prefix)
    for worker in workers:
        worker.fails_with("the right", f"on the topic {prefix}.rejected")
        assert "deleted and created" not in worker.output()


def test_a_changelog_whose_policy_cannot_be_read_is_not_taken_on_trust(broker, prefix, least, start, operate):
    changelog = f"{prefix}.changelog"
    make_topics(broker, least)
    configure_topic(broker.address, changelog, "cleanup.policy", "delete")
    broker.grant_only({topic: rights - {"DescribeConfigs"} for topic, rights in least.items()}, prefix)
    checked = operate("check")
    assert checked.returncode == 1 and f"Cannot read the cleanup.policy of {changelog}" in checked.stdout
    start(wait=False).fails_with(f"{changelog} is not compacted", "DescribeConfigs")

    configure_topic(broker.address, changelog, "cleanup.policy", "compact")
    worker = start()
    send_values(broker, prefix, 10)
    wait_for_counts(broker.address, prefix, {"a": 10})
    assert ("unknown_policy", changelog) in worker.problems() and worker.stop() == 0

    configure_topic(broker.address, changelog, "cleanup.policy", "compact,delete")
    trim(broker.address, changelog, 2)
    start(wait=False).fails_with(f"Kafka has deleted the start of {changelog}")


def test_topics_are_created_under_the_policy_and_a_quota_is_named_and_is_no_stall(broker, prefix, least, start):
    broker.grant_only(least, prefix)
    start(wait=False).fails_with(f"cannot create the topic {prefix}.observations", "the right Create")
    broker.grant_only({topic: rights | {"Create"} for topic, rights in least.items()}, prefix)
    start(QUICK + '[topics]\nconfig = { "segment.bytes" = 2000000 }', wait=False).fails_with("at least", "[topics]")
    worker = start(QUICK + "stall_timeout = 4")
    assert topic_config(broker.address, f"{prefix}.changelog") == COMPACTED

    broker.limit_writes(10_000)
    draw, streams, rounds = random.Random(1), [f"s{number}" for number in range(20)], 0

    def held_up():
        nonlocal rounds
        rounds += 1
        records = [(stream, {"value": [draw.random() for _ in range(50)]}) for stream in streams]
        send(broker.address, f"{prefix}.observations", records)
        return "over its quota" in worker.output() and ("held_up", "") in worker.problems()

    wait_until(held_up, "the quota to be named", interval=0.5)
    assert worker.get("/healthz")[0] == 200
    broker.limit_writes(1e9)
    wait_for_counts(broker.address, prefix, dict.fromkeys(streams, 50 * rounds), timeout=180)
