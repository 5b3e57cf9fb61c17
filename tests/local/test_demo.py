import os
import re
import signal
import socket

import numpy as np
import pytest

from stream_kde.local import incident, samples
from stream_kde.local.processes import free_port
from tests.support.kafka import require_kafka, wait_for_counts
from tests.support.processes import alive, descendants, http_get, run_cli, wait_until


def last_figures(output, row):
    return np.array(re.findall(rf"^ {row} +([\d. ]+)$", output, re.MULTILINE)[-1].split(), float)


def test_the_stated_truth_is_that_of_the_simulation(monkeypatch):
    monkeypatch.setattr(samples, "expit", np.zeros_like)  # every request is as likely to be timed
    values = np.array(next(samples.latency_events(200_000))["value"], float)
    assert np.nanmean(values) == pytest.approx(samples.TRUE_MEAN, abs=0.3)
    for level in (0.5, 0.75, 0.95, 0.99):
        assert np.nanquantile(values, level) == pytest.approx(samples.true_quantile(level), abs=0.8)


@pytest.mark.parametrize("in_incident", [False, True])
def test_the_stated_truth_of_the_incident_is_that_of_its_simulation(monkeypatch, in_incident):
    monkeypatch.setattr(incident, "_REPORTED", np.ones(3))
    checkout = incident.Checkout(now=1.7e9)
    values = checkout.event(checkout.incident[0] - (not in_incident), seconds=3000)["value"]
    for level in (0.5, 0.99):
        assert np.quantile(values, level) == pytest.approx(incident.true_quantile(level, in_incident), rel=0.02)


def test_the_weather_is_the_whole_table():
    events = [event for stream in samples.weather_events(1000).values() for event in stream]
    values = np.concatenate([np.array(event["value"], float) for event in events])
    assert values.size == 26_115
    assert np.nanmean(values) == pytest.approx(1017.90, abs=0.005)


@pytest.mark.kafka
def test_on_kafka_it_serves_the_dashboard_and_ctrl_c_leaves_nothing(start_command, tmp_path):
    require_kafka()
    port, scratch = free_port(), tmp_path / "scratch"
    scratch.mkdir()
    demo = start_command("demo", "--port", port, env={"TMPDIR": scratch})
    demo.wait_for_output(" corrected ", timeout=240)
    assert f"http://127.0.0.1:{port}/" in demo.output()
    assert http_get(f"http://127.0.0.1:{port}/")[0] == 200
    started = descendants(demo)
    assert "java" in [process.name() for process in started]

    os.killpg(demo.process.pid, signal.SIGINT)
    demo.wait_for_output("Stopping")
    demo.process.send_signal(signal.SIGINT)

    assert demo.wait(60) == 0
    assert not alive(started)
    assert not list(scratch.iterdir())
    assert "Traceback" not in demo.output()


@pytest.mark.system
def test_without_java_it_says_so_and_shows_the_correction():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        variables = {"PATH": "", "JAVA_HOME": "", "STREAM_KDE_PORT": taken.getsockname()[1]}
        result = run_cli("demo", "--seconds", 6, env=variables)
    assert (result.returncode, result.stderr) == (0, "")
    assert "in-memory broker" in result.stdout
    assert "is taken, so the dashboard gets another" in result.stdout
    assert "pressure.JFK" in result.stdout
    truth, uncorrected, corrected = (last_figures(result.stdout, row) for row in ("truth", "uncorrected", "corrected"))
    assert truth[0] - uncorrected[0] > 12
    assert abs(truth[0] - corrected[0]) < 4
    truth, uncorrected, corrected = (
        last_figures(result.stdout, f"{row} p99") for row in ("true", "uncorrected", "corrected")
    )
    assert corrected == pytest.approx(truth, rel=0.1)
    assert uncorrected[1] < 1.3 * truth[0] < truth[1] / 5


@pytest.mark.system
def test_sigterm_during_the_start_leaves_nothing(start_command):
    demo = start_command("demo", "--port", free_port(), env={"PATH": "", "JAVA_HOME": ""})
    demo.wait_for_output("Starting a worker")
    started = wait_until(lambda: descendants(demo))
    assert demo.stop() == 0
    wait_until(lambda: not alive(started), "the worker to end")


def test_the_producers_run_alone_against_an_existing_broker(kafka, prefix, start_worker):
    result = run_cli("demo", "--producers-only", "--seconds", 0, "--broker", kafka.address, "--prefix", prefix)
    assert result.returncode == 0
    assert "Sent 360384 observations" in result.stderr
    start_worker()
    weather = {f"pressure.{airport}": 48 for airport in ("EWR", "JFK", "LGA")}
    wait_for_counts(kafka.address, prefix, {"checkout": 360_040, "latency": 200, **weather})
