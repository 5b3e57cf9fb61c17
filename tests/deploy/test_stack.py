"""docker-compose.yml, less Grafana, and the Kubernetes pod, running outside containers."""

import json
import re
from pathlib import Path

import pytest
import yaml

from tests.deploy.files import DEPLOY, GRAFANA, MANIFESTS, POD, SERVICES, dockerfile
from tests.deploy.stack import Stack
from tests.support.kafka import require_kafka, send, wait_for_counts
from tests.support.processes import http_get, system_tool, wait_until

pytestmark = pytest.mark.kafka

WORKERS = ("worker", "dashboard")
NOT_ALWAYS_THERE = {"stream_kde_problem", "stream_kde_distribution_bucket", "stream_kde_distribution_count"}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    require_kafka()
    system_tool("prometheus")
    with Stack(tmp_path_factory.mktemp("stack")) as stack:
        stack.start_kafka()
        stack.build_image()
        stack.wait_healthy("kafka")
        for name in (*WORKERS, "producer"):
            stack.start_image(name, SERVICES[name]["command"], SERVICES[name]["environment"])
        stack.start_prometheus()
        for name in (*WORKERS, "prometheus"):
            stack.wait_healthy(name)
        yield stack


def published_broker(stack):
    return stack.local(SERVICES["kafka"]["ports"][0].rpartition(":")[0])


def test_the_installed_dashboard_shows_the_producers_streams(stack):
    def streams():
        status, text = http_get(stack.url("dashboard") + "/api/streams")
        return status == 200 and json.loads(text)["streams"]

    assert all(row["count"] > 0 for row in wait_until(streams, "the demo's streams"))
    page = http_get(stack.url("dashboard"))[1]
    files = re.findall(r'"(static/[^"]+)"', page)
    assert files and all(http_get(f"{stack.url('dashboard')}/{file}")[0] == 200 for file in files)
    assert stack.passes(dockerfile("HEALTHCHECK")[0], "dashboard")
    assert list(stack.read_only.iterdir()) == []


def test_every_panels_query_gives_data(stack):
    (variable,) = GRAFANA["templating"]["list"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    assert label in wait_until(lambda: stack.query(metric), metric)[0]["metric"]
    unanswered = {
        target["expr"].replace("$__rate_interval", "1m").replace(f"${variable['name']}", ".+")
        for panel in GRAFANA["panels"]
        for target in panel["targets"]
    }

    def answered():
        send(published_broker(stack), "kde.observations", [("bad", b"not JSON")])
        unanswered.difference_update([query for query in unanswered if stack.query(query)])
        return not unanswered

    wait_until(answered, lambda: f"data from {unanswered}", interval=1)


def test_every_rule_runs_on_metrics_that_exist_and_healthy_workers_raise_no_alert(stack):
    def rules():
        return {rule["name"]: rule for group in stack.prometheus("rules")["groups"] for rule in group["rules"]}

    groups = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in (rule for group in groups for rule in group["rules"]):
        for metric in set(re.findall(r"stream_kde_\w+|up\{.*?\}", rule["expr"])) - NOT_ALWAYS_THERE:
            wait_until(lambda metric=metric: stack.query(metric), metric)
        wait_until(lambda rule=rule: rules()[rule["alert"]]["health"] == "ok", rule["alert"])
    wait_until(lambda: not [name for name, rule in rules().items() if "Worker" in name and rule["alerts"]], "calm")
    # A new broker on a busy machine can truly hold up a worker's start.
    wait_until(lambda: not stack.query("stream_kde_problem"), lambda: f"an end to {stack.query('stream_kde_problem')}")


def test_the_demos_incident_raises_the_example_alert(stack):
    (alert,) = wait_until(lambda: stack.query('ALERTS{alertname="StreamKDESlowShareHigh"}'), "the alert", timeout=180)
    assert alert["metric"]["stream"] == "checkout"


def test_the_pod_passes_its_probes_and_stops_gracefully(stack):
    (container,) = POD["containers"]
    mount = next(mount for mount in container["volumeMounts"] if mount["name"] == "settings")
    folder = Path(stack.local(mount["mountPath"]))
    folder.mkdir(parents=True)
    for name, text in MANIFESTS["ConfigMap"]["data"].items():
        (folder / name).write_text(stack.local(text))
    pod = stack.start_image("pod", container["args"], {"STREAM_KDE_PREFIX": "pod"})
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        url = stack.url("pod") + container[probe]["httpGet"]["path"]
        wait_until(lambda url=url: http_get(url)[0] == 200, lambda: pod.output())

    send(published_broker(stack), "pod.observations", [("a", {"value": 1.5})] * 10)
    wait_until(lambda: '{observed="true"} 10.0' in http_get(stack.url("pod") + "/metrics")[1], "the events")
    assert pod.stop(grace=POD["terminationGracePeriodSeconds"]) == 0
    wait_for_counts(published_broker(stack), "pod", {"a": 10})
    lines = [json.loads(line) for line in pod.output().splitlines()]
    assert lines and all("message" in line for line in lines)
