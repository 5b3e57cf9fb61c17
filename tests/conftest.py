"""Fixtures that all areas share: a real broker, and the product's commands as processes."""

import os
import uuid

import pytest

from stream_kde.compiled import PURE_PYTHON_VARIABLE
from stream_kde.local.broker import LocalBroker
from tests.support.kafka import require_kafka
from tests.support.processes import Command, Worker

pytest.register_assert_rewrite("tests.formats.decoding", "tests.formats.published")


def pytest_configure():
    """Keep the developer's own settings, and so their own cluster, out of the tests."""
    for name in [name for name in os.environ if name.startswith("STREAM_KDE_") and name != PURE_PYTHON_VARIABLE]:
        del os.environ[name]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "kafka" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.kafka)


def pytest_terminal_summary(terminalreporter):
    skipped = [report for report in terminalreporter.stats.get("skipped", []) if "MISSING TOOL" in str(report.longrepr)]
    if skipped:
        terminalreporter.section(f"{len(skipped)} TESTS DID NOT RUN", sep="!", red=True, bold=True)
        for reason in sorted({report.longrepr[2].removeprefix("Skipped: ") for report in skipped}):
            terminalreporter.line(reason, red=True)


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """Apache Kafka, shared by all tests. Its cleaner wakes often, so that tests can see a topic compacted."""
    require_kafka()
    with LocalBroker(tmp_path_factory.mktemp("kafka"), properties={"log.cleaner.backoff.ms": 500}) as broker:
        yield broker


@pytest.fixture
def prefix():
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.fixture
def children():
    """Processes to end with the test. pytest shows their last lines if it fails."""
    started = []
    yield started
    for child in started:
        child.kill()
        print(f"--- {child.log}\n{child.last_lines(60)}")


@pytest.fixture
def start_command(children, tmp_path):
    """Start `stream-kde ARGUMENTS` in the background."""

    def start(*arguments, env=None):
        children.append(Command(arguments, tmp_path / f"{arguments[0]}-{len(children)}.log", env))
        return children[-1]

    return start


@pytest.fixture
def start_worker(request, children, prefix, tmp_path):
    """Start a worker, by default on the shared broker with the test's prefix. `config` is the text of a TOML file."""

    def start(*arguments, broker=None, prefix=prefix, config=None, env=None, port=None, wait=True):
        name = f"worker-{len(children)}"
        arguments = ["--broker", broker or request.getfixturevalue("kafka").address, "--prefix", prefix, *arguments]
        if config is not None:
            (tmp_path / f"{name}.toml").write_text(config, encoding="utf-8")
            arguments += ["--config", tmp_path / f"{name}.toml"]
        worker = Worker(arguments, tmp_path / f"{name}.log", env, port)
        children.append(worker)
        if wait:
            worker.wait_ready()
        return worker

    return start


@pytest.fixture
def toml(tmp_path):
    """Write a settings file from text or bytes, and return its path."""

    def write(content):
        path = tmp_path / "settings.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
