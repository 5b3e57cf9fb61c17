"""Windows and the Prometheus histogram, from real workers on real Kafka."""

import json
import re
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest

from stream_kde.formats import windows
from stream_kde.local.processes import Child, free_port
from stream_kde.windows import Period, tally
from tests.support.kafka import read_topic, send, topic_config, topic_names, wait_for_counts
from tests.support.processes import http_get, run_cli, system_tool, wait_until
from tests.support.windows import latest_windows, undisturbed_windows, wait_for_windows
from tests.worker.test_real_data import DATA

QUICK = "[worker]\ncheckpoint_interval = 0.5\nsnapshot_interval = 0.3\nsession_timeout = 6\n"


def test_a_month_of_thinned_flights_through_a_kill_gives_exact_days_and_a_true_week(kafka, prefix, start_worker):
    columns = ["month", "origin", "air_time", "distance", "time_hour"]
    flights = pd.read_csv(DATA / "flights.csv.zip", usecols=columns).query("month == 7").dropna()
    kept = np.random.default_rng(5).random(len(flights)) < 0.15 + 0.8 / (1 + (flights.distance / 900) ** 3)
    events = [
        (
            flight.origin,
            {"value": flight.air_time if seen else None, "covariate": flight.distance, "at": flight.time_hour},
        )
        for flight, seen in zip(flights.itertuples(), kept, strict=True)
    ]
    config = f'{QUICK}[events]\ntime = "at"\n[windows]\nsize = "1d"\ngrace = "2d"\n'
    topic, half = f"{prefix}.observations", len(events) // 2

    worker = start_worker(config=config)
    send(kafka.address, topic, events[: half - 2000])
    wait_until(lambda: any(each["final"] for each in latest_windows(kafka.address, prefix).values()), "a final day")
    send(kafka.address, topic, events[half - 2000 : half])
    worker.kill()
    send(kafka.address, topic, events[half:])
    worker = start_worker(config=config)

    days = flights.groupby(["origin", flights.time_hour.str[:10]]).size().to_dict()

    def daily():
        return {(each["stream"], each["start"][:10]): each for each in latest_windows(kafka.address, prefix).values()}

    wait_until(lambda: {day: each["count"] for day, each in daily().items()} == days, "every day's count")
    assert "stream_kde_late_total 0.0" in worker.get("/metrics")[1]
    assert topic_config(kafka.address, f"{prefix}.windows")["cleanup.policy"] == "compact,delete"
    for first, last in [("2013-07-01", "2013-07-07"), ("2013-07-13", "2013-07-19"), ("2013-07-25", "2013-07-31")]:
        week = [windows.decode(json.dumps(each)).cells for (_, day), each in daily().items() if first <= day <= last]
        within = flights.time_hour.str[:10].between(first, last).to_numpy()
        full = np.sort(flights.air_time[within])
        ranks = full.searchsorted(full, "right") / full.size
        error = np.abs(Period(tally.add(week)).cdf(full) - ranks).max()
        uncorrected = np.sort(flights.air_time[within & kept])
        print(first, error, np.abs(uncorrected.searchsorted(full, "right") / uncorrected.size - ranks).max())
        assert error < 0.03 < 0.15 < np.abs(uncorrected.searchsorted(full, "right") / uncorrected.size - ranks).max()


def test_windows_that_a_former_owner_writes_over_are_mended_also_after_a_restart(kafka, prefix, start_worker):
    settings = {"size": "1m", "grace": "0s"}
    config = f'{QUICK}[events]\ntime = "time"\n[windows]\nsize = "1m"\ngrace = "0s"\n'
    worker = start_worker(config=config)

    def send_and_settle(*seconds):
        send(kafka.address, f"{prefix}.observations", [("a", {"value": at, "time": 1.7e9 + at}) for at in seconds])
        expected = undisturbed_windows(read_topic(kafka.address, f"{prefix}.observations"), **settings)
        wait_for_windows(kafka.address, prefix, expected)
        return expected

    send_and_settle(0, 1)
    send_and_settle(2, 70)
    expected = send_and_settle(71)
    firsts = {record.key(): record for record in reversed(read_topic(kafka.address, f"{prefix}.windows"))}
    stale = [(key, record.value(), record.partition()) for key, record in firsts.items()]
    assert [json.loads(value)["final"] for _, value, _ in stale] == [False, False]

    send(kafka.address, f"{prefix}.windows", stale)
    wait_for_windows(kafka.address, prefix, expected)
    assert worker.stop() == 0
    send(kafka.address, f"{prefix}.windows", stale)
    start_worker(config=config)
    wait_for_windows(kafka.address, prefix, expected)


def test_a_delete_removes_the_windows_that_a_killed_worker_never_saved(kafka, prefix, start_worker):
    topic, config = f"{prefix}.observations", '[events]\ntime = "time"\n[windows]\nsize = "1m"\ngrace = "0s"\n'

    def send_at(stream, *seconds):
        send(kafka.address, topic, [(stream, {"value": at, "time": 1.7e9 + at}) for at in seconds])

    worker = start_worker(config=QUICK.replace("checkpoint_interval = 0.5", "checkpoint_interval = 600") + config)
    send_at("deleted", 0, 60, 120)
    send_at("spared", 0, 60, 120)
    wait_until(lambda: len(latest_windows(kafka.address, prefix)) == 4, "the final windows")
    worker.kill()
    assert run_cli("delete", "deleted", "--broker", kafka.address, "--prefix", prefix).returncode == 0
    send_at("deleted", 600, 660)

    start_worker(config=QUICK + config)
    records = read_topic(kafka.address, topic)
    kept = [each for each in records if each.key() == b"spared" or json.loads(each.value())["value"] >= 600]
    wait_for_windows(kafka.address, prefix, undisturbed_windows(kept, size="1m", grace="0s"))


class Prometheus(Child):
    """It scrapes the targets in protobuf if it takes native histograms, and otherwise as text."""

    def __init__(self, folder, ports, native):
        folder.mkdir()
        job = {"job_name": "kde", "static_configs": [{"targets": [f"127.0.0.1:{port}" for port in ports]}]}
        config = {"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]}
        (folder / "prometheus.yml").write_text(json.dumps(config))
        self.address = f"127.0.0.1:{free_port()}"
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
        flags += [f"--web.listen-address={self.address}", *["--enable-feature=native-histograms"] * native]
        super().__init__([system_tool("prometheus"), *flags], folder / "log")

    def number(self, query):
        status, text = http_get(f"http://{self.address}/api/v1/query?{urlencode({'query': query})}")
        results = json.loads(text)["data"]["result"] if status == 200 else []
        return float(results[0]["value"][1]) if results else None


@pytest.mark.system
def test_prometheus_gets_the_corrected_distribution_through_a_rebalance(
    kafka, prefix, start_worker, children, tmp_path
):
    ports, random, streams, sent = [free_port(), free_port()], np.random.default_rng(0), "abcdefgh", []
    children += (
        (native := Prometheus(tmp_path / "native", ports, True)),
        (text := Prometheus(tmp_path / "text", ports, False)),
    )
    config = f"{QUICK}[metrics]\nbuckets = [100, 250]\n"

    def send_and_scrape(size):
        """Most of the slow requests are lost."""
        for stream in streams:
            slow = random.random(size) < 0.2
            values = random.lognormal(np.where(slow, 6, 4), 0.3)
            seen = np.where(random.random(size) < np.where(slow, 0.15, 0.95), values, None)
            event = {"value": seen.tolist(), "covariate": np.where(slow, "far", "near").tolist()}
            send(kafka.address, f"{prefix}.observations", [(stream, event)])
            sent.extend(values)
        for prometheus in (native, text):
            wait_until(lambda at=prometheus: at.number("sum(stream_kde_observations_total)") == len(sent), "a scrape")
        wait_for_counts(kafka.address, prefix, dict.fromkeys(streams, len(sent) // len(streams)))
        for prometheus, query in ((native, "histogram_count(sum({}))"), (text, "sum({}_count)")):
            total = query.format("stream_kde_distribution")
            wait_until(lambda at=prometheus, total=total: abs((at.number(total) or 0) / len(sent) - 1) < 0.02, total)

    start_worker(config=config, port=ports[0])
    send_and_scrape(1000)
    send_and_scrape(4000)
    second = start_worker(config=config, port=ports[1])
    wait_until(lambda: re.search(r"distribution_count\S+ 0", second.get("/metrics")[1]), "streams to move")
    wait_until(lambda: native.number("count(stream_kde_distribution)") > len(streams), "their new series")
    send_and_scrape(4000)

    rate = "sum(rate(stream_kde_distribution[5m]))"
    assert native.number(f"histogram_quantile(0.99, {rate})") == pytest.approx(np.quantile(sent, 0.99), rel=0.05)
    under = np.mean(np.array(sent) <= 250)
    assert native.number(f"histogram_fraction(0, 250, {rate})") == pytest.approx(under, abs=0.015)
    classic = (
        'sum(rate(stream_kde_distribution_bucket{le=~"250(.0)?"}[5m])) / sum(rate(stream_kde_distribution_count[5m]))'
    )
    assert text.number(classic) == pytest.approx(under, abs=0.015)
    # A counter that was taken to have been reset would add its whole count again.
    assert 0.7 < native.number("histogram_count(sum(increase(stream_kde_distribution[5m])))") / len(sent) < 1.4
    assert text.number("sum(resets(stream_kde_distribution_bucket[5m]))") == 0
    names = 'count(count by (__name__) ({__name__=~"stream_kde_.+", __name__!~"stream_kde_distribution.*"}))'
    assert native.number(names) == text.number(names) > 20
    assert f"{prefix}.windows" not in topic_names(kafka.address)
