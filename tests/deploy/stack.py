"""The deployment's own commands and settings, run as plain processes.

Only places change: every host becomes loopback, every port a free one, and every path a temporary one.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from urllib.parse import urlencode

import yaml

from stream_kde.local.java import find_java, kafka_jars
from stream_kde.local.processes import Child, free_port
from tests.deploy.files import ROOT, SERVICES, copied, dockerfile, mounted
from tests.support.processes import environment, http_get, system_tool, wait_until

WORKER_PORT = "8000"


class Stack(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.children = {}
        self.read_only = folder / "read-only"  # the containers' home, where nothing may be written
        self.read_only.mkdir()
        self._ports = defaultdict(free_port)
        self._site = folder / "site"

    def port(self, number, service=None):
        """Each worker has a port 8000 of its own. Any other port belongs to one service."""
        return self._ports[number, service if number == WORKER_PORT else None]

    def local(self, text, service=None):
        text = re.sub(r"0\.0\.0\.0|\bkafka(?=:\d)", "127.0.0.1", text)
        text = re.sub(r"\b(8000|9090|9092|1909\d)\b", lambda port: str(self.port(port[0], service)), text)
        return re.sub(r"(^|=)/(?=etc|var|src|prometheus)", lambda path: f"{path[1]}{self.folder}/", text)

    def url(self, service):
        return f"http://127.0.0.1:{self.port('9090' if service == 'prometheus' else WORKER_PORT, service)}"

    def build_image(self):
        """Copy and install as the Dockerfile does, except that the dependencies are the tests' own."""
        for sources, target in copied():
            target = Path(self.local(target))
            for source in sources:
                if (ROOT / source).is_dir():
                    shutil.copytree(ROOT / source, target, ignore=shutil.ignore_patterns("__pycache__", "*.so"))
                else:
                    target.mkdir(exist_ok=True)
                    shutil.copy(ROOT / source, target)
        _, *install = dockerfile("RUN")[-1]
        offline = ["--no-deps", "--no-index", "--no-build-isolation", "--target", self._site]
        subprocess.run([sys.executable, "-m", "pip", *map(self.local, install), *offline], check=True)

    def start_image(self, name, arguments, variables):
        variables = dict(pair.split("=") for pairs in dockerfile("ENV") for pair in pairs) | variables
        variables = {key: self.local(value, name) for key, value in variables.items()}
        (program,) = dockerfile("ENTRYPOINT")[0]
        command = [self._site / "bin" / Path(program).name, *map(self.local, arguments)]
        return self._start(name, command, variables | {"PYTHONPATH": self._site, "HOME": self.read_only})

    def start_kafka(self):
        """Kafka's image turns its variables into properties, and formats its storage, with this same class."""
        variables = {key: self.local(value) for key, value in SERVICES["kafka"]["environment"].items()}
        folders = {kind: self.folder / f"kafka-{kind}" for kind in ("default", "mounted", "final")}
        for folder in folders.values():
            folder.mkdir()
        for name in ("server.properties", "log4j2.yaml", "tools-log4j2.yaml"):
            (folders["default"] / name).touch()
        options = [f"--{kind}-configs-dir={folder}" for kind, folder in folders.items()]
        subprocess.run(
            _java("kafka.docker.KafkaDockerWrapper", "setup", *options), env=environment(variables), check=True
        )
        self._start("kafka", _java("kafka.Kafka", folders["final"] / "server.properties"))

    def start_prometheus(self):
        """Compose's DNS is not here, so the names that it would resolve are listed. Scrapes come faster, too."""
        source, target = mounted("prometheus", "/etc/prometheus"), Path(self.local("/etc/prometheus"))
        shutil.copytree(source, target)
        configuration = yaml.safe_load((source / "prometheus.yml").read_text())
        configuration["global"] = dict.fromkeys(configuration["global"], "1s")
        (job,) = configuration["scrape_configs"]
        (discovery,) = job.pop("dns_sd_configs")
        targets = [self.local(f"0.0.0.0:{discovery['port']}", name) for name in discovery["names"]]
        job["static_configs"] = [{"targets": targets}]
        (target / "prometheus.yml").write_text(yaml.safe_dump(configuration))
        self._start("prometheus", [system_tool("prometheus"), *map(self.local, SERVICES["prometheus"]["command"])])

    def passes(self, check, service):
        program, *arguments = (self.local(word, service) for word in check)
        program = sys.executable if program == "python" else system_tool(program)
        direct = environment({"no_proxy": "127.0.0.1"})
        return subprocess.run([program, *arguments], env=direct, capture_output=True).returncode == 0

    def wait_healthy(self, service):
        def healthy():
            assert self.children[service].running, self.children[service].output()
            return self.passes(SERVICES[service]["healthcheck"]["test"][1:], service)

        wait_until(healthy, f"the health check of {service}", timeout=180, interval=1)

    def prometheus(self, path, **parameters):
        status, text = http_get(f"{self.url('prometheus')}/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, f"{parameters}: {text}"
        return json.loads(text)["data"]

    def query(self, expression):
        return self.prometheus("query", query=expression)["result"]

    def _start(self, name, command, variables=None):
        self.children[name] = Child(list(map(os.fspath, command)), self.folder / f"{name}.log", environment(variables))
        self.callback(self.children[name].kill)
        return self.children[name]


def _java(*arguments):
    return [
        find_java(),
        "-Xmx512m",
        "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
        "-XX:TieredStopAtLevel=1",
        "-cp",
        str(kafka_jars() / "*"),
        *arguments,
    ]
