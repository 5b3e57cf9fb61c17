"""/metrics, /healthz and /readyz, from a status that the test fills as a worker would."""

import math
import re
import socket
import subprocess
from pathlib import Path

import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream_kde import StreamKDE
from stream_kde.errors import UserError
from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.settings.metrics import MetricsSettings
from tests.support.processes import system_tool, wait_until
from tests.web.shapes import snapshot_of
from tests.web.site import Site

ODD_NAME = 'a "quoted" \\ name\nwith a line break, ü and {braces}'


@pytest.fixture
def site():
    with Site() as site:
        yield site


def samples(site):
    """Each sample's value, by its name and its labels' values."""
    families = text_string_to_metric_families(site.get("/metrics")[1])
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def labelled(site):
    return {key[1] for key in samples(site) if key[0] == "stream_kde_observed_ratio"}


def test_the_workers_figures_are_exported(site):
    status = site.status
    status.observed, status.missing, status.streams, status.lag = 7, 3, 2, {4: 120}
    status.rejected["malformed"] += 5
    status.checkpointed(0.25, 1000)
    status.checkpointed(0.5, 3000)
    with status.timing("decode"):
        sum(range(10**6))

    found = samples(site)
    assert found["stream_kde_observations_total", "true"] == 7
    assert found["stream_kde_observations_total", "false"] == 3
    assert found["stream_kde_rejected_total", "malformed"] == 5
    assert found["stream_kde_rejected_total", "no_stream"] == 0
    assert found["stream_kde_consumer_lag", "4"] == 120
    assert found["stream_kde_streams",] == 2
    assert found["stream_kde_checkpoint_duration_seconds_sum",] == 0.75
    assert found["stream_kde_checkpoint_size_bytes_sum",] == 4000
    assert found["stream_kde_checkpoint_size_bytes_count",] == 2
    assert found["stream_kde_cpu_seconds_total", "decode"] > found["stream_kde_cpu_seconds_total", "bandwidth"] == 0


def test_a_streams_gauges_repeat_its_snapshot_until_it_is_forgotten(site):
    snapshot = snapshot_of("shifted")
    site.status.published(ODD_NAME, msgspec.convert(snapshot, Snapshot))
    found = samples(site)
    assert found["stream_kde_observed_ratio", ODD_NAME] == 1
    assert found["stream_kde_bandwidth", ODD_NAME] == snapshot["bandwidth"]["value"]
    assert found["stream_kde_value_quantile", "0.95", ODD_NAME] == snapshot["quantiles"]["0.95"]
    assert found["stream_kde_drift", ODD_NAME] > found["stream_kde_drift_threshold", ODD_NAME]
    assert found["stream_kde_drifting_streams",] == 1

    site.status.forget(ODD_NAME)
    assert not [key for key in samples(site) if ODD_NAME in key]
    assert samples(site)["stream_kde_drifting_streams",] == 0


def test_a_stream_with_no_value_has_no_quantiles(site):
    site.status.published("empty", msgspec.convert(snapshot_of("all missing"), Snapshot))
    found = {key[0]: value for key, value in samples(site).items() if "empty" in key}
    assert found == {"stream_kde_observed_ratio": 0, "stream_kde_recent_observed_ratio": 0}


def test_a_quantile_past_every_limit_is_infinite_and_a_limit_is_not_missing(site):
    kde = StreamKDE()
    kde.update([*range(90), *[100] * 10], censored=[False] * 90 + [True] * 10)
    site.status.published("a", msgspec.convert(kde.snapshot(), Snapshot))
    found = samples(site)
    assert (found["stream_kde_value_quantile", "0.99", "a"], found["stream_kde_observed_ratio", "a"]) == (math.inf, 1)
    assert found["stream_kde_censored_ratio", "a"] == pytest.approx(found["stream_kde_above_limit_ratio", "a"]) == 0.1


def test_labels_are_capped_and_a_freed_place_is_taken():
    with Site(metrics=MetricsSettings(max_streams=2, streams=("api.*",))) as site:
        for stream in ("other", "api.a", "api.b", "api.c"):
            site.status.published(stream, msgspec.convert(snapshot_of("shifted"), Snapshot))
        assert labelled(site) == {"api.a", "api.b"}
        assert samples(site)["stream_kde_drifting_streams",] == 4

        site.status.forget("api.a")
        site.status.published("api.c", msgspec.convert(snapshot_of("shifted"), Snapshot))
        assert labelled(site) == {"api.b", "api.c"}


@pytest.mark.system
def test_promtool_finds_nothing_to_say(site):
    site.status.lag = {0: 1}
    site.status.published(ODD_NAME, msgspec.convert(snapshot_of("thinned"), Snapshot))
    command = [system_tool("promtool", "prometheus"), "check", "metrics"]
    result = subprocess.run(command, input=site.get("/metrics")[1], text=True, capture_output=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_the_manual_lists_exactly_the_metrics_that_exist(site):
    manual = (Path(__file__).parents[2] / "docs/operations.md").read_text()
    exported = re.findall(r"^# TYPE (stream_kde_\w+)", site.get("/metrics")[1], re.MULTILINE)
    assert set(re.findall(r"^\| `(stream_kde_\w+)", manual, re.MULTILINE)) == set(exported)


@pytest.mark.parametrize("phase", ["connecting", "recovering", "stopping"])
def test_a_worker_that_is_not_running_is_healthy_but_not_ready(site, phase):
    assert site.get("/readyz") == (200, "ok\n")
    site.status.phase = phase
    assert site.get("/readyz") == (503, f"{phase}\n")
    assert site.get("/healthz") == (200, "ok\n")


def test_a_stalled_worker_fails_both_checks_until_it_moves_again():
    with Site(stall_timeout=1) as site:
        wait_until(lambda: site.get("/healthz")[0] == 503, "/healthz to fail")
        assert site.get("/readyz") == (503, "stalled\n")
        assert samples(site)["stream_kde_stalled",] == 1
        wait_until(lambda: site.status.progressed() or site.get("/healthz")[0] == 200, "/healthz to pass")


def test_the_server_listens_on_loopback_and_frees_its_port():
    with Site() as site:
        assert site.url.startswith("http://127.0.0.1:")
    assert site.get("/healthz") == (None, "")


def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(UserError, match="already in use.*--port"):
        Site(port=taken.getsockname()[1])
