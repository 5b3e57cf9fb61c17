"""/api/streams, over a snapshots topic on Apache Kafka."""

import json
from urllib.parse import quote

import psutil
import pytest
from confluent_kafka.admin import AdminClient, NewPartitions

from stream_kde.formats import snapshots
from stream_kde.local.broker import LocalBroker
from stream_kde.local.processes import free_port
from stream_kde.web import catalogue
from stream_kde.web.index import Index, Place
from tests.support.kafka import create_topic, read_topic, require_kafka, send
from tests.support.processes import wait_until
from tests.web.shapes import snapshot_of
from tests.web.site import Site, counting


def counts(site, query=""):
    """Each listed stream's count, or None while the list is not to be had in full."""
    status, text = site.get(f"/api/streams?{query}")
    if status == 200 and (listing := json.loads(text))["complete"]:
        return {row["stream"]: row["count"] for row in listing["streams"]}
    return None


def wait_for(site, expected):
    wait_until(lambda: counts(site) == expected, lambda: f"{expected}, not {site.get('/api/streams')}")


def test_a_stream_is_listed_served_updated_and_deleted(site):
    wait_for(site, {})
    snapshot = snapshot_of("shifted")
    site.publish(("a", snapshot))
    wait_for(site, {"a": snapshot["count"]})
    (row,) = site.json("/api/streams")["streams"]
    assert (row["median"], row["drifting"]) == (snapshot["quantiles"]["0.5"], True)
    assert site.get("/api/streams/a")[1].encode() == read_topic(site.settings.broker, site.topic)[0].value()

    site.publish(("a", counting(5)))
    wait_for(site, {"a": 5})
    assert site.json("/api/streams/a")["count"] == 5

    site.publish(("a", None))
    wait_for(site, {})
    assert site.get("/api/streams/a")[0] == 404


def test_any_name_can_be_asked_for(site):
    names = ["a/b", "a//b/", "/a", "a.json", "a%2Fb", "100%", "a b+c", "?x=1#y", "温度", "a\nb", "{x}", "é" * 512, ".."]
    site.publish(*[(name, counting(1)) for name in names])
    wait_for(site, dict.fromkeys(names, 1))
    for name in names:
        assert site.json(f"/api/streams/{quote(name, safe='')}")["stream"] == name
        assert site.json(f"/api/streams/?stream={quote(name, safe='')}")["stream"] == name
    assert site.json("/api/streams/a/b")["stream"] == "a/b"


def test_the_list_is_searched_filtered_and_paged(site):
    site.publish(*[(name, counting(1)) for name in ("web.b", "db.a", "Web.c")], ("web.a", snapshot_of("shifted")))
    wait_until(lambda: len(counts(site) or ()) == 4, "four streams")
    assert list(counts(site, "search=WEB")) == ["web.a", "web.b", "Web.c"]
    assert list(counts(site, "drifting=true")) == ["web.a"]
    page = site.json("/api/streams?search=web&offset=1&limit=1")
    assert ([row["stream"] for row in page["streams"]], page["matching"], page["total"]) == (["web.b"], 3, 4)
    status, text = site.get("/api/streams?limit=-1")
    assert (status, json.loads(text)) == (400, {"error": "limit must be a whole number, 0 or more"})


def test_old_records_neither_replace_new_ones_nor_revive_deleted_streams(site):
    old = [
        ("quiet", counting(1), 0),
        ("deleted", counting(1), 0),
        ("long gone", counting(1), 0),
        ("long gone", None, 0),
    ]
    busy = [("busy", counting(count), 0) for count in range(3 * catalogue.RECENT_RECORDS + 1)]
    site.publish(*old, *busy, ("deleted", None, 0))
    wait_for(site, {"quiet": 1, "busy": 3 * catalogue.RECENT_RECORDS})
    assert [site.json(f"/api/streams/{name}")["stream"] for name in ("quiet", "busy")] == ["quiet", "busy"]


def test_a_topic_that_has_been_compacted_is_read(kafka, prefix):
    config = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0.01"}
    create_topic(kafka.address, f"{prefix}.snapshots", 1, config)
    with Site(broker=kafka.address, prefix=prefix) as site:
        site.publish(*[(f"s{count % 2}", counting(count)) for count in range(1000)])

        def compacted():
            site.publish(("roller", counting(0)))
            return len(read_topic(kafka.address, site.topic)) < 500

        wait_until(compacted, "compaction", interval=0.5)
        wait_for(site, {"s0": 998, "s1": 999, "roller": 0})
        assert site.json("/api/streams/s0")["count"] == 998


def test_records_that_are_no_snapshots_are_passed_over(site):
    site.publish(("a", counting(1)))
    junk = [("a", b"{"), ("b", {"count": "many"}), (b"\xff", b"{}"), ("c", b'{"x":' + b"[" * 10**5)]
    send(site.settings.broker, site.topic, junk)
    site.publish(("z", counting(2)))
    wait_for(site, {"a": 1, "z": 2})
    assert site.json("/api/streams/a")["count"] == 1


def test_a_stream_is_followed_to_a_new_partition(site):
    site.publish(("a", counting(1), 0))
    wait_for(site, {"a": 1})
    admin = AdminClient({"bootstrap.servers": site.settings.broker})
    admin.create_partitions([NewPartitions(site.topic, 3)])[site.topic].result(60)
    wait_until(lambda: len(admin.list_topics(site.topic, 30).topics[site.topic].partitions) == 3, "the partition")
    site.publish(("a", counting(2), 2))
    wait_for(site, {"a": 2})


def test_kafka_is_read_only_while_somebody_is_looking(site, monkeypatch):
    monkeypatch.setattr(catalogue, "IDLE_SECONDS", 1)
    monkeypatch.setattr(catalogue, "CHECK_SECONDS", 0.1)
    process = psutil.Process()

    def connections():
        port = int(site.settings.broker.split(":")[1])
        return {each.laddr for each in process.net_connections() if each.raddr and each.raddr.port == port}

    site.publish(("a", counting(1)))
    others = connections()
    assert site.get("/metrics")[0] == site.get("/")[0] == 200
    assert connections() <= others
    wait_for(site, {"a": 1})
    wait_until(lambda: connections() <= others, "the connections to close")
    site.publish(("a", None), ("b", counting(2)))
    wait_for(site, {"b": 2})


def test_an_absent_topic_is_awaited_and_not_created(kafka, prefix):
    with Site(broker=kafka.address, prefix=prefix) as site:
        wait_until(lambda: "does not exist yet" in site.get("/api/streams")[1], "the explanation")
        create_topic(kafka.address, site.topic)  # which fails if it exists
        wait_for(site, {})


@pytest.mark.system
def test_a_broker_that_is_absent_or_lost_is_reported_and_its_return_is_noticed(tmp_path):
    require_kafka()
    broker = LocalBroker(tmp_path, free_port())
    with Site(broker=broker.address) as site:
        status, text = site.get("/api/streams")
        assert status == 503 and f"cannot reach Kafka at {broker.address}" in text
        with broker:
            create_topic(broker.address, site.topic)
            site.publish(("a", counting(1)))
            wait_for(site, {"a": 1})
            broker.kill()
        wait_until(lambda: site.get("/api/streams")[0] == 503, "the loss to be noticed")
        assert site.get("/api/streams/a")[0] == 503
        assert site.get("/healthz")[0] == 200


@pytest.mark.parametrize("order", [1, -1])
def test_within_a_partition_offsets_decide_and_not_clocks(order):
    index = Index()
    records = [(counting(1), Place(0, 1, timestamp=900)), (counting(2), Place(0, 2, timestamp=100))]
    for snapshot, place in records[::order]:
        index.add(b"a", snapshots.encode("a", snapshot), place)
    assert index.listing()["observations"] == 2


def test_totals_and_order_survive_updates_and_deletions():
    index = Index()
    changes = [("b", 1), ("B", 2), ("a", 4), ("c", 8), ("a", 16), ("B", None), ("never seen", None)]
    for offset, (name, count) in enumerate(changes):
        index.add(name.encode(), count and snapshots.encode(name, counting(count)), Place(0, offset, 0))
    listing = index.listing()
    assert ([row.stream for row in listing["streams"]], listing["observations"]) == (["a", "b", "c"], 25)
