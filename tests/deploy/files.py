"""The deployment's files, parsed."""

import json
import shlex
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
MANIFESTS = {each["kind"]: each for each in yaml.safe_load_all((DEPLOY / "kubernetes/stream-kde.yaml").read_text())}
POD = MANIFESTS["Deployment"]["spec"]["template"]["spec"]
GRAFANA = json.loads((DEPLOY / "grafana/dashboards/stream-kde.json").read_text())


def dockerfile(instruction):
    """The arguments of each use of an instruction."""
    lines = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    arguments = [line.removeprefix(instruction).strip() for line in lines if line.startswith(f"{instruction} ")]
    return [json.loads(text[text.index('["') :]) if '["' in text else shlex.split(text) for text in arguments]


def copied():
    """The sources and target of each COPY from the repository."""
    return [(sources, target) for *sources, target in dockerfile("COPY") if not sources[0].startswith("--from")]


def mounted(service, path):
    """The file in the repository that a service sees at `path`."""
    for volume in SERVICES[service]["volumes"]:
        source, target = volume.split(":")[:2]
        if source.startswith("./") and Path(path).is_relative_to(target):
            return ROOT / source / Path(path).relative_to(target)
    raise AssertionError(f"{service} mounts nothing at {path}")
