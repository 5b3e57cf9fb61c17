"""Run the product's commands, find system tools, and wait for conditions."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request

import psutil
import pytest

from stream_kde.local.processes import Child, free_port

COMMAND = [sys.executable, "-m", "stream_kde"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def unavailable(reason):
    """Skip a test whose tools are missing, except in CI, where a skip would hide it."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"{reason} (tests may not be skipped under CI=true)", pytrace=False)
    pytest.skip(f"MISSING TOOL: {reason}")


def system_tool(name, package=None):
    """The path of a program such as kcat, prometheus or chromium."""
    return shutil.which(name) or unavailable(f"{name} is not installed: apt-get install {package or name}")


def wait_until(condition, what="the condition", timeout=90, interval=0.1):
    """Poll until `condition()` is true, and return its value. `what` may be a function, called on failure."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what() if callable(what) else what}")
        time.sleep(interval)
    return result


def environment(extra=None):
    return {**os.environ, **{name: str(value) for name, value in (extra or {}).items()}}


def run_cli(*arguments, env=None, input=None, timeout=180, cwd=None):
    """Run `stream-kde` to its end. `env` adds variables. The output is text, unless `input` is bytes."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        env=environment(env),
        input="" if input is None else input,
        text=not isinstance(input, bytes),
        capture_output=True,
        timeout=timeout,
        cwd=cwd,
    )


def http_get(url):
    """The status and text at a URL, or (None, "") if nothing answers."""
    try:
        with _DIRECT.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


def descendants(child):
    return psutil.Process(child.process.pid).children(recursive=True)


def alive(processes):
    """Those of the psutil processes that have not ended."""
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


class Command(Child):
    """`stream-kde` in the background."""

    def __init__(self, arguments, log, env=None):
        super().__init__([*COMMAND, *map(str, arguments)], log, environment(env))

    def wait_for_output(self, text, timeout=120):
        wait_until(lambda: not self.running or text in self.output(), lambda: f"{text!r} in:\n{self.output()}", timeout)
        assert text in self.output(), f"exited with {self.process.returncode} before {text!r}:\n{self.output()}"


class Worker(Command):
    """`stream-kde worker` on a free port."""

    def __init__(self, arguments, log, env=None, port=None):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        super().__init__(["worker", "--port", self.port, *arguments], log, env)

    def get(self, path):
        return http_get(self.url + path)

    def json(self, path):
        status, text = self.get(path)
        assert status == 200, f"{path} gave {status}: {text}"
        return json.loads(text)

    def problems(self):
        """The (code, topic) of each problem in its metrics."""
        return set(re.findall(r'stream_kde_problem\{code="(\w+)",topic="(.*?)"\} 1', self.get("/metrics")[1]))

    def shards(self):
        """The partitions that it had when it was last ready."""
        lists = re.findall(r"Ready\. Partitions: (.*?)\.", self.output())
        return re.findall(r"\d+", lists[-1]) if lists else []

    def fails_with(self, *phrases):
        assert self.wait(120) == 1, self.output()
        output = " ".join(self.output().split())
        assert all(phrase in output for phrase in phrases) and "Traceback" not in output, output

    def wait_ready(self, timeout=120):
        def ready():
            assert self.running, f"the worker exited with {self.process.returncode}:\n{self.output()}"
            return self.get("/readyz")[0] == 200

        wait_until(ready, lambda: f"/readyz of a worker that said:\n{self.output()}", timeout)
