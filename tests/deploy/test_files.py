"""The deployment's files against their schemas, their own tools, and each other."""

import re
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from tests.deploy.files import COMPOSE, DEPLOY, GRAFANA, MANIFESTS, POD, ROOT, SERVICES, copied, dockerfile, mounted
from tests.support.processes import system_tool


def succeeds(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_compose_file_fits_the_compose_specification():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    succeeds(sys.executable, "-m", "check_jsonschema", *schema, ROOT / "docker-compose.yml")


@pytest.mark.parametrize("kind", MANIFESTS)
def test_a_manifest_fits_the_kubernetes_schema(kind):
    assert kubernetes_validate.validate(MANIFESTS[kind], "1.33", strict=True) == "1.33"


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    images = [stage[0] for stage in dockerfile("FROM")] if "build" in service else [service["image"]]
    assert all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    assert name == "producer" or service["healthcheck"]["test"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
        assert (ROOT / source).is_dir() if source.startswith("./") else source in COMPOSE["volumes"]


def test_workers_can_be_scaled():
    assert not {"ports", "container_name"} & SERVICES["worker"].keys()


def test_the_image_is_not_root_and_is_sent_what_it_copies():
    assert int(dockerfile("USER")[-1][0].split(":")[0]) > 0
    sent = {line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    assert sent == {source for sources, _ in copied() for source in sources}


def test_the_manifests_select_the_pods_and_the_images_port():
    labels = MANIFESTS["Deployment"]["spec"]["template"]["metadata"]["labels"]
    assert MANIFESTS["Service"]["spec"]["selector"] == labels
    assert all(
        MANIFESTS[kind]["spec"]["selector"]["matchLabels"] == labels for kind in ("Deployment", "PodDisruptionBudget")
    )
    assert [[str(port["containerPort"])] for port in POD["containers"][0]["ports"]] == dockerfile("EXPOSE")


@pytest.mark.system
def test_promtool_accepts_the_configuration():
    succeeds(system_tool("promtool", "prometheus"), "check", "config", DEPLOY / "prometheus/prometheus.yml")


@pytest.mark.system
def test_every_alert_has_cases_and_they_pass():
    rules, cases = (DEPLOY / "prometheus" / name for name in ("alerts.yml", "alerts.test.yml"))
    assert set(re.findall(r"alert: (\w+)", rules.read_text())) == set(
        re.findall(r"alertname: (\w+)", cases.read_text())
    )
    succeeds(system_tool("promtool", "prometheus"), "test", "rules", cases)


def test_grafana_is_given_the_dashboard_and_its_data_source():
    def provisioned(kind):
        (file,) = mounted("grafana", f"/etc/grafana/provisioning/{kind}").iterdir()
        return yaml.safe_load(file.read_text())

    (source,) = provisioned("datasources")["datasources"]
    assert source["url"] == f"http://prometheus:{SERVICES['prometheus']['ports'][0].split(':')[-1]}"
    assert {each["datasource"]["uid"] for each in GRAFANA["panels"] + GRAFANA["templating"]["list"]} == {source["uid"]}
    (provider,) = provisioned("dashboards")["providers"]
    home = mounted("grafana", SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert list(mounted("grafana", provider["options"]["path"]).iterdir()) == [home]
