"""A single-node Apache Kafka on loopback, for the demo, the tests and trying things out."""

import contextlib
import fcntl
import os
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from stream_kde.errors import UserError
from stream_kde.local.java import find_java, kafka_jars
from stream_kde.local.processes import LOOPBACK, Child, free_port, require_free_port

_START_SECONDS = 180
_STARTED = "Kafka Server started"

# The quick compiler and the serial collector start soonest and leave the cores to the worker.
_JAVA_OPTIONS = (
    "-Xms128m",
    "-Xmx768m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    "-Djava.awt.headless=true",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSS",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
)

_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "num.partitions": 6,
    "offsets.topic.num.partitions": 4,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 4,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 4000,  # a restart after a crash waits this long
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
}


class LocalBroker:
    """Kafka with its data in `data_dir`. It can be stopped or killed, and started again on the same port and data.

    `properties` override the broker's configuration. `listeners` adds ports, by security protocol, beside the plain
    one. `format_arguments` go to Kafka's storage tool, which runs when the data is new. `plugins` join the class path.
    """

    def __init__(
        self,
        data_dir: Path,
        port: int | None = None,
        properties: Mapping[str, object] | None = None,
        listeners: Mapping[str, int] | None = None,
        format_arguments: Sequence[str] = (),
        plugins: Sequence[Path] = (),
    ) -> None:
        self.data_dir = data_dir.resolve()
        self.port = port or free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.properties = dict(properties or {})
        self.log = self.data_dir / "broker.log"
        self._listeners = {"PLAINTEXT": self.port, **(listeners or {})}
        self._format_arguments = format_arguments
        self._plugins = plugins
        self._held = contextlib.ExitStack()
        self._child: Child | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def child(self) -> Child:
        """The Java process of the latest start."""
        if self._child is None:
            raise RuntimeError("the broker has not been started")
        return self._child

    def start(self) -> None:
        """Return once the broker takes requests."""
        require_free_port(self.port)
        java = [find_java(), *_JAVA_OPTIONS, "-cp", os.pathsep.join(map(str, [kafka_jars() / "*", *self._plugins]))]
        try:
            self._lock_data()
            configuration = self._write_configuration()
            if not (self.data_dir / "kafka" / "meta.properties").exists():
                self._format(java, configuration)
            self._child = self._spawn([*java, "kafka.Kafka", configuration])
            self._wait_until_started()
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        self._held.close()

    def kill(self) -> None:
        """Stop with SIGKILL, as a crash would."""
        if self._child is not None:
            self._child.kill()
        self.stop()

    def _spawn(self, command: list[str]) -> Child:
        child = Child(command, self.log)
        self._held.callback(child.stop)
        return child

    def _lock_data(self) -> None:
        try:
            self.data_dir.mkdir(parents=True, exist_ok=True)
            lock = self._held.enter_context((self.data_dir / "broker.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"another broker is using {self.data_dir}. Stop it, or change --data-dir") from None
        except OSError as error:
            raise UserError(f"cannot keep the broker's data in {self.data_dir}: {error.strerror}") from None

    def _write_configuration(self) -> str:
        if "," in str(self.data_dir):
            raise UserError(f"Kafka cannot keep data under a path with a comma: {self.data_dir}")
        controller = f"{LOOPBACK}:{free_port()}"
        listeners = ",".join(f"{protocol}://{LOOPBACK}:{port}" for protocol, port in self._listeners.items())
        protocols = ",".join(f"{protocol}:{protocol}" for protocol in self._listeners)
        properties = {
            **_SINGLE_NODE,
            "log.dirs": self.data_dir / "kafka",
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            **self.properties,
        }
        path = self.data_dir / "broker.properties"
        path.write_text("".join(f"{key}={_escaped(str(value))}\n" for key, value in properties.items()))
        return str(path)

    def _format(self, java: list[str], configuration: str) -> None:
        arguments = ["--config", configuration, "--cluster-id", uuid.uuid4().hex[:22], *self._format_arguments]
        tool = self._spawn([*java, "kafka.tools.StorageTool", "format", *arguments])
        if tool.wait() != 0:
            raise UserError(f"Kafka could not format {self.data_dir}:\n{tool.last_lines()}")

    def _wait_until_started(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while _STARTED not in self.child.output():
            if not self.child.running or time.monotonic() > deadline:
                raise UserError(f"Kafka did not start:\n{self.child.last_lines()}")
            time.sleep(0.1)


def _escaped(value: str) -> str:
    """A value as Java's properties files spell it, which is in ASCII."""
    return "".join(
        character if " " <= character <= "~" and character != "\\" else _unicode_escape(character)
        for character in value
    )


def _unicode_escape(character: str) -> str:
    return "\\u" + character.encode("utf-16-be").hex(" ", 2).replace(" ", "\\u")
