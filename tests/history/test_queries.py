"""/api/query, /api/windows and `stream-kde query`, on Apache Kafka."""

import json
from urllib.parse import urlencode

import numpy as np
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from stream_kde import times
from stream_kde.history import answers, question
from stream_kde.settings.windows import WindowSettings
from tests.history.topic import WindowsTopic, key_of
from tests.support.kafka import read_topic, send
from tests.support.processes import http_get, run_cli, wait_until
from tests.support.windows import START, windows_of
from tests.web.site import Site

MINUTES = 1510


def at(minute):
    return times.iso(START + 60 * minute)


def minutes_of(values, first=0):
    """A row of values for each minute."""
    return windows_of("1m", np.ravel(values), START + 60 * (first + np.indices(np.shape(values))[0].ravel()))


@pytest.fixture
def topic(kafka, prefix):
    return WindowsTopic(kafka.address, prefix)


@pytest.fixture
def open_site(kafka, prefix, monkeypatch):
    monkeypatch.setattr(answers, "_KEPT_BYTES", 10_000)  # so that most records have to be fetched again
    return lambda: Site(broker=kafka.address, prefix=prefix, windows=WindowSettings("1m"))


@pytest.fixture
def site(topic, open_site):
    with open_site() as site:
        yield site


def ask(site, stream, start=0, stop=None, route="query", **more):
    range_ = {"from": at(start)} | ({} if stop is None else {"to": at(stop)})
    return site.json(f"/api/{route}?{urlencode({'stream': stream, **range_, **more}, doseq=True)}")


def test_any_range_of_any_streams_has_one_answer_whoever_is_asked(kafka, prefix, topic, site, open_site):
    random = np.random.default_rng(0)
    values = {
        stream: random.lognormal(np.linspace(0, 2, minutes)[:, None], 1, (minutes, 12))
        for stream, minutes in (("a.1", MINUTES), ("a.2", 130), ("b", 20))
    }
    topic.write("a.1", minutes_of(values["a.1"]))
    for stream in ("a.2", "b"):
        topic.write(stream, minutes_of(values[stream][:, :7]))
        topic.write(stream, minutes_of(values[stream][:, 7:]), partition=1)
    for start, stop in [(0, MINUTES), (7, 1501), (60, 120), (1439, 1441), (-5, 1)]:
        answer = ask(site, "a.*", start, stop, quantile=0.999, at=[2, 1e1])
        own = np.concatenate([values[stream][max(start, 0) : stop].ravel() for stream in ("a.1", "a.2")])
        assert (answer["streams"], answer["count"], answer["max"]) == (1 + (start < 130), own.size, own.max())
        assert (answer["start"], answer["end"], answer["final"]) == (at(max(start, 0)), at(stop), True)
        assert answer["cdf"] == pytest.approx({"2": np.mean(own <= 2), "10.0": np.mean(own <= 10)}, abs=0.002)
        for level, quantile in answer["quantiles"].items():
            assert np.mean(own < quantile) - 0.002 <= float(level) <= np.mean(own <= quantile) + 0.002

    warm = ask(site, "*", 7, 1501, quantile=0.999, at=2)
    with open_site() as other:
        assert ask(other, "*", 7, 1501, quantile=0.999, at=2) == warm
    arguments = ["query", "*", "--from", at(7), "--to", at(1501), "--quantile", 0.999, "--at", 2]
    arguments += ["--broker", kafka.address, "--prefix", prefix]
    assert json.loads(run_cli(*arguments, "--json").stdout) == warm
    words = run_cli(*arguments).stdout
    assert "3 streams, 2026-04-03 00:07 to 2026-04-04 01:01, UTC" in words
    assert f"at or below 2: {100 * warm['cdf']['2']:.6g}%" in words


def test_windows_are_listed_in_order_with_their_partitions_added(topic, site):
    topic.write("a*", minutes_of([[5, 6], [7, np.nan]], first=2)[::-1])
    topic.write("a*", minutes_of([[1], [2], [3]]), partition=1, final=False)
    topic.write("ab", minutes_of([[100]]))
    rows = site.json("/api/windows?stream=a*")["windows"]
    assert [(row["start"], row["end"]) for row in rows] == [(at(minute), at(minute + 1)) for minute in range(4)]
    assert [(row["count"], row["observed"], row["final"]) for row in rows][1:] == [
        (1, 1, False),
        (3, 3, False),
        (2, 1, True),
    ]
    assert (rows[2]["quantiles"]["0.5"], rows[2]["mean"]) == (5, pytest.approx(14 / 3, abs=0.3))
    assert ask(site, "a*", 1, 3, route="windows")["windows"] == rows[1:3]
    assert [row["count"] for row in ask(site, "*", route="windows", step="2m")["windows"]] == [3, 5]
    assert ask(site, "ab", route="windows", cells="true")["windows"][0]["cells"]["max"] == 100
    assert site.json("/api/windows?stream=none") == {"windows": []}


def test_an_answer_follows_windows_that_are_rewritten_removed_or_damaged(topic, site):
    windows = minutes_of(np.ones((120, 3)))
    topic.write("a", windows)
    assert ask(site, "a", 0, 120)["count"] == 360
    topic.write("a", minutes_of(np.ones((1, 10)), first=30), final=False)
    assert [ask(site, "a", 0, 120)[field] for field in ("count", "final")] == [367, False]
    topic.remove("a", windows[:40])
    assert ask(site, "a", 0, 120)["count"] == 240

    sound = json.loads(read_topic(topic.address, topic.name)[0].value())
    sound["cells"]["exact"]["values"] = "AAAAAA=="  # a cell with no values in it
    damaged = [b"{", json.dumps(sound).encode(), b'{"version": 2}']
    topic.send(*zip([key_of("a", window) for window in windows[50:53]], damaged, strict=True), (b"junk", b"junk"))
    answer = ask(site, "a", 0, 120)
    assert answer["count"] == 231
    assert answer["warnings"][0] == {
        "code": "unreadable_windows",
        "message": "3 of the windows are damaged or of a later release, and are left out.",
    }
    assert len(ask(site, "a", route="windows")["windows"]) == 77

    topic.remove("a", windows)
    assert site.get(f"/api/query?stream=a&from={at(0)}")[0] == 404


def test_what_kafka_drops_with_no_tombstone_is_dropped_here_too(kafka, prefix, topic, site):
    topic.write("a", minutes_of(np.ones((120, 1))))
    assert ask(site, "a")["count"] == 120
    admin = AdminClient({"bootstrap.servers": kafka.address})
    for done in admin.delete_records([TopicPartition(topic.name, 0, 70)]).values():
        done.result(60)
    assert ask(site, "a")["count"] == 50

    admin.delete_topics([topic.name])[topic.name].result(60)
    wait_until(lambda: topic.name not in admin.list_topics(timeout=30).topics, "the topic to go")
    WindowsTopic(kafka.address, prefix).write("a", minutes_of(np.full((120, 2), 7.0)))
    assert [ask(site, "a")[field] for field in ("count", "min")] == [240, 7]


def test_a_question_that_cannot_be_answered_is_refused_with_its_cause(topic, site, monkeypatch):
    for stream in "abc":
        topic.write(stream, minutes_of(np.ones((50, 1))))
    monkeypatch.setattr(question, "MOST_WINDOWS", 120)
    monkeypatch.setattr(question, "MOST_ROWS", 45)
    for path, status, cause in [
        (f"query?stream=*&from={at(0)}", 400, "150 windows to add, and the limit is 120"),
        ("windows?stream=a", 400, "50 windows to list, and the limit is 45"),
        ("windows?stream=a&step=90s", 400, "a multiple of the windows' size"),
        ("query?stream=a&form=5m", 400, "no parameter 'form'"),
        ("query?stream=a&from=soon", 400, "from is 'soon'"),
        ("query?from=5m", 400, "stream must be"),
        ("query?stream=z*&from=5m", 404, "no stream with windows fits 'z*'"),
    ]:
        answer = site.get(f"/api/{path}")
        assert (answer[0], cause in json.loads(answer[1])["error"]) == (status, True), answer
    assert ask(site, "*", 0, 40)["count"] == 120
    empty = ask(site, "a", 100, 200, at=1)
    assert (empty["count"], empty["streams"], empty["cdf"]) == (0, 0, {"1": None})
    assert [warning["code"] for warning in empty["warnings"]] == ["no_windows"]


def test_with_windows_off_streams_are_rolled_up_over_all_time(kafka, prefix, start_worker):
    workers = [start_worker(config='[streams."host.2"]\nbandwidth = "plugin"\n', wait=False) for _ in range(2)]
    for worker in workers:
        worker.wait_ready()
    random, every, records = np.random.default_rng(1), [], []
    for host in range(3):
        for partition in range(2):
            every.append(values := random.lognormal(host, 0.5, 4000 * (host + 1)))
            chance = np.where(values > np.exp(host), 0.4, 1.0)
            seen = np.where(random.random(values.size) < chance, values, None).tolist()
            records.append((f"host.{host}", {"value": seen, "propensity": chance.tolist()}, partition))
    send(kafka.address, f"{prefix}.observations", [*records, ("other", {"value": 1e9})])

    def answers_of_both():
        found = [http_get(f"{worker.url}/api/query?stream=host.*&at=5") for worker in workers]
        return found[0] == found[1] and found[0][0] == 200 and json.loads(found[0][1])

    values = np.concatenate(every)
    answer = wait_until(lambda: (found := answers_of_both()) and found["count"] == values.size and found, "all events")
    assert (answer["streams"], answer["windows"]) == (3, None)
    assert answer["cdf"]["5"] == pytest.approx(np.mean(values <= 5), abs=0.005)
    for level, quantile in answer["quantiles"].items():
        assert np.mean(values <= quantile) == pytest.approx(float(level), abs=0.005)
    where = ["--broker", kafka.address, "--prefix", prefix]
    assert json.loads(run_cli("query", "host.*", "--at", 5, "--json", *where).stdout) == answer

    status, text = http_get(f"{workers[0].url}/api/query?stream=host.*&from=5m")
    assert (status, "set windows.size" in text) == (400, True)
    refused = run_cli("query", "host.*", "--from", "5m", *where)
    assert (refused.returncode, "set windows.size" in refused.stderr) == (1, True)
    assert run_cli("delete", "host.0", *where).returncode == 0
    wait_until(lambda: (answers_of_both() or {}).get("streams") == 2, "the stream to go")
