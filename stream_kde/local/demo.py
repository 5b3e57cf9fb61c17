"""The demo: a broker, a worker and the sample producers, with a running summary."""

import asyncio
import contextlib
import http.client
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from aiokafka import AIOKafkaConsumer
from rich.console import Console
from rich.live import Live

from stream_kde.errors import UserError, require
from stream_kde.formats.snapshots import Published, decode
from stream_kde.kafka import connection, topics
from stream_kde.local.broker import LocalBroker
from stream_kde.local.java import MissingToolError, find_java, kafka_jars
from stream_kde.local.processes import LOOPBACK, Child, run_until_stopped, until_stopped
from stream_kde.local.producers import Producers
from stream_kde.local.summary import summary
from stream_kde.settings import Settings
from stream_kde.settings.sources import VARIABLE_PREFIX

_WORKER_START_SECONDS = 180
_CATCH_UP_SECONDS = 30
_PRINT_SECONDS = 5  # between summaries, where there is no terminal to redraw


def run(port: int, seconds: float | None) -> None:
    """Everything lives in a temporary folder, and is stopped and deleted on the way out."""
    with until_stopped(), tempfile.TemporaryDirectory(prefix="stream-kde-demo-") as name:
        folder = Path(name)
        with _broker(folder) as address, _worker(folder, address, port) as worker:
            _say(f"\nDashboard:  http://{LOOPBACK}:{port}/")
            _say(f"Metrics:    http://{LOOPBACK}:{port}/metrics")
            _say(f"Live plot:  {_own_command()} watch latency --broker {address}")
            _say("Ctrl-C stops everything.\n")
            run_until_stopped(_show(Settings(broker=address), worker, seconds))
            _say("Stopping...")


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may be gone
        print(text, flush=True)


def _own_command() -> str:
    """How to run us from another terminal, where `make demo`'s virtual environment is not on the PATH."""
    script = Path(sys.executable).with_name("stream-kde")
    if not script.exists():
        return "stream-kde"
    return str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script)


@contextlib.contextmanager
def _broker(folder: Path) -> Iterator[str]:
    try:
        find_java()
        kafka_jars()
    except MissingToolError as error:
        _say(f"{error}.\nUsing librdkafka's in-memory broker instead. It is not Apache Kafka, and only fit for a demo.")
    else:
        _say("Starting Apache Kafka...")
        with LocalBroker(folder) as broker:
            yield broker.address
        return
    librdkafka = require("confluent_kafka", "demo", "The in-memory broker")
    # The broker is a thread of this client, and lasts as long as it does.
    owner = librdkafka.Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (node,) = owner.list_topics(timeout=30).brokers.values()
    yield f"{node.host}:{node.port}"


@contextlib.contextmanager
def _worker(folder: Path, address: str, port: int) -> Iterator[Child]:
    _say("Starting a worker...")
    # The user's own settings describe another broker and other events.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(VARIABLE_PREFIX)}
    command = [sys.executable, "-P", "-m", "stream_kde", "worker", "--broker", address, "--port", str(port)]
    worker = Child(command, folder / "worker.log", environment)
    try:
        deadline = time.monotonic() + _WORKER_START_SECONDS
        while not _is_ready(port):
            if not worker.running or time.monotonic() > deadline:
                raise UserError(f"the worker did not start:\n{worker.last_lines()}")
            time.sleep(0.2)
        yield worker
    finally:
        worker.stop(grace=5)


def _is_ready(port: int) -> bool:
    with contextlib.closing(http.client.HTTPConnection(LOOPBACK, port, timeout=5)) as client:
        try:
            client.request("GET", "/readyz")
            return client.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False


async def _show(settings: Settings, worker: Child, seconds: float | None) -> None:
    """Produce, and show what comes back on the snapshots topic."""
    topic = topics.snapshots(settings.prefix)
    async with connection.consumer(settings, topic, auto_offset_reset="earliest") as consumer:
        producers = Producers(settings, seconds)
        sending = asyncio.create_task(producers.run())
        try:
            with _Screen() as screen:
                while not sending.done():
                    await _read(consumer, worker, screen)
                await sending
                deadline = time.monotonic() + _CATCH_UP_SECONDS
                while producers.sent.total() > screen.count and time.monotonic() < deadline:
                    await _read(consumer, worker, screen)
        finally:
            sending.cancel()
            await asyncio.gather(sending, return_exceptions=True)


async def _read(consumer: AIOKafkaConsumer, worker: Child, screen: "_Screen") -> None:
    if not worker.running:
        raise UserError(f"the worker stopped:\n{worker.last_lines()}")
    for records in (await consumer.getmany(timeout_ms=500)).values():
        for record in records:
            if record.value is not None:
                screen.add(decode(record.value))
    screen.draw()


class _Screen(contextlib.AbstractContextManager["_Screen"]):
    """The summary: redrawn in place on a terminal, printed now and then elsewhere, and always at the end."""

    def __init__(self) -> None:
        self._snapshots: dict[str, Published] = {}
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, auto_refresh=False)
        self._next_print = 0.0
        self._live.start()

    @property
    def count(self) -> int:
        return sum(snapshot.count for snapshot in self._snapshots.values())

    def add(self, snapshot: Published) -> None:
        self._snapshots[snapshot.stream] = snapshot

    def draw(self) -> None:
        self._live.update(summary(self._snapshots), refresh=True)
        if not self._console.is_interactive and self._snapshots and time.monotonic() > self._next_print:
            self._console.print(summary(self._snapshots), "")
            self._next_print = time.monotonic() + _PRINT_SECONDS

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._live.stop()
            self._console.line()
