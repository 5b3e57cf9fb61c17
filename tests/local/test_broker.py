import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from stream_kde.errors import UserError
from stream_kde.local.broker import LocalBroker
from stream_kde.local.java import MissingToolError, find_java, kafka_jars
from stream_kde.local.processes import Child, free_port
from tests.support.kafka import read_topic, require_kafka, send
from tests.support.processes import alive, descendants, run_cli, wait_until


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """An empty PATH and cache, and a way to put shell scripts on that PATH."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("JAVA_HOME", raising=False)

    def add(name, script):
        (folder / name).write_text(f"#!/bin/sh\nPATH={os.defpath}\n{script}\n")
        (folder / name).chmod(0o755)
        return folder / name

    return add


@pytest.mark.kafka
def test_the_command_keeps_its_data_and_never_leaves_java_running(start_command, tmp_path):
    require_kafka()
    port = free_port()
    arguments = ("broker", "--port", port, "--data-dir", tmp_path / "données de Kafka")
    first = start_command(*arguments)
    first.wait_for_output(f"ready at 127.0.0.1:{port}")
    send(f"127.0.0.1:{port}", "kept", [("key", b"value")])
    started = descendants(first)
    assert first.stop() == 0
    assert not alive(started)

    second = start_command(*arguments)
    second.wait_for_output("ready at")
    assert [record.value() for record in read_topic(f"127.0.0.1:{port}", "kept")] == [b"value"]
    started = descendants(second)
    assert "java" in [process.name() for process in started]
    second.kill()
    wait_until(lambda: not alive(started), "Java to follow its killed parent")


def test_every_port_is_on_loopback(kafka):
    sockets = psutil.Process(kafka.child.process.pid).net_connections()
    hosts = {entry.laddr.ip.removeprefix("::ffff:") for entry in sockets if entry.status == psutil.CONN_LISTEN}
    assert hosts == {"127.0.0.1"}


def test_a_second_broker_on_the_same_data_is_refused(kafka):
    with pytest.raises(UserError, match="another broker is using"):
        LocalBroker(kafka.data_dir).start()
    assert kafka.child.running


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = run_cli("broker", "--port", port)
    assert result.returncode == 1
    assert result.stderr == f"error: cannot listen on port {port}: Address already in use. Choose another with --port\n"


def test_without_java_it_says_what_to_install(tools):
    result = run_cli("broker", "--port", free_port())
    assert result.returncode == 1
    assert "needs Java 17 or later, and none was found" in result.stderr
    assert "apt-get install" in result.stderr


@pytest.mark.parametrize("version, major", [("1.8.0_402", 8), ("11.0.22", 11)])
def test_an_old_java_is_named(tools, version, major):
    java = tools("java", f"echo 'openjdk version \"{version}\"' >&2")
    with pytest.raises(MissingToolError, match=f"{java} is Java {major}\\."):
        find_java()


def test_a_stale_java_home_gives_way_to_the_path(tools, monkeypatch, tmp_path):
    java = tools("java", "echo 'openjdk version \"21\" 2023-09-19' >&2")
    monkeypatch.setenv("JAVA_HOME", str(tmp_path / "gone"))
    assert find_java() == str(java)


def test_maven_is_needed_only_once_however_many_ask(tools, tmp_path):
    with pytest.raises(MissingToolError, match="Maven"):
        kafka_jars()
    maven = tools(
        "mvn",
        f"""echo run >> {tmp_path}/runs
        for word; do case $word in -DoutputDirectory=*) jars=${{word#*=}};; esac; done
        mkdir "$jars"; sleep 0.3; touch "$jars/kafka.jar" """,
    )
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: os.listdir(kafka_jars()), range(4))) == [["kafka.jar"]] * 4
    assert (tmp_path / "runs").read_text() == "run\n"
    maven.unlink()
    assert (kafka_jars() / "kafka.jar").exists()


def test_a_failed_download_is_reported_and_not_cached(tools, tmp_path):
    tools("mvn", "echo '[ERROR] no route to the repository'; exit 1")
    with pytest.raises(UserError, match="no route to the repository"):
        kafka_jars()
    assert os.listdir(tmp_path / "cache" / "stream-kde") == ["lock"]


def test_a_child_that_ignores_sigterm_is_killed(tmp_path):
    script = "import signal, time; signal.signal(15, signal.SIG_IGN); print('deaf', flush=True); time.sleep(600)"
    child = Child([sys.executable, "-c", script], tmp_path / "log")
    wait_until(child.output)
    assert child.stop(grace=0.2) == -9


@pytest.mark.parametrize("ci, outcome", [("true", pytest.fail.Exception), ("", pytest.skip.Exception)])
def test_a_missing_tool_skips_a_test_except_in_ci(tools, monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    with pytest.raises(outcome, match="Java 17"):
        require_kafka()
