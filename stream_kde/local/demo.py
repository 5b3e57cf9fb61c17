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
from stream_kde.local import incident, samples
from stream_kde.local.broker import LocalBroker
from stream_kde.local.java import MissingToolError, find_java, kafka_jars
from stream_kde.local.processes import LOOPBACK, Child, run_until_stopped, until_stopped
from stream_kde.local.producers import Producers
from stream_kde.local.summary import Periods, summary
from stream_kde.settings import Settings
from stream_kde.settings.sources import VARIABLE_PREFIX

_WORKER_START_SECONDS = 180
_CATCH_UP_SECONDS = 90
_PAST_REQUESTS = incident.PAST_SECONDS * incident.REQUESTS_A_SECOND
_ASK_SECONDS = 2  # between two looks at the incident
_PRINT_SECONDS = 5  # between summaries, where there is no terminal to redraw


def run(port: int, seconds: float | None) -> None:
    """Everything lives in a temporary folder, and is stopped and deleted on the way out."""
    with until_stopped(), tempfile.TemporaryDirectory(prefix="stream-kde-demo-") as name:
        folder = Path(name)
        with _broker(folder) as address, _worker(folder, address, port) as worker:
            _say(f"\nDashboard:  http://{LOOPBACK}:{port}/")
            _say(f"Metrics:    http://{LOOPBACK}:{port}/metrics")
            _say(f"Live plot:  {_own_command()} watch latency --broker {address}")
            _say(f"Question:   {_own_command()} query {incident.STREAM} --from 10m --at 1000 --broker {address}")
            _say("Ctrl-C stops everything.\n")
            run_until_stopped(_show(Settings(broker=address), worker, port, seconds))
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
    config = folder / "settings.toml"
    config.write_text(f'[windows]\nsize = "{incident.WINDOW}"\nstreams = ["{incident.STREAM}", "{samples.LATENCY}"]\n')
    command = [sys.executable, "-P", "-m", "stream_kde", "worker", "--broker", address, "--port", str(port)]
    command += ["--config", str(config)]
    worker = Child(command, folder / "worker.log", environment)
    try:
        deadline = time.monotonic() + _WORKER_START_SECONDS
        while _get(port, "/readyz") is None:
            if not worker.running or time.monotonic() > deadline:
                raise UserError(f"the worker did not start:\n{worker.last_lines()}")
            time.sleep(0.2)
        yield worker
    finally:
        worker.stop(grace=5)


def _get(port: int, path: str) -> bytes | None:
    """None unless the worker answers with success."""
    with contextlib.closing(http.client.HTTPConnection(LOOPBACK, port, timeout=5)) as client:
        try:
            client.request("GET", path)
            response = client.getresponse()
            return response.read() if response.status == 200 else None
        except (OSError, http.client.HTTPException):
            return None


async def _show(settings: Settings, worker: Child, port: int, seconds: float | None) -> None:
    """Produce, and show what comes back on the snapshots topic."""
    topic = topics.snapshots(settings.prefix)
    async with connection.consumer(settings, topic, auto_offset_reset="earliest") as consumer:
        producers = Producers(settings, seconds)
        sending = asyncio.create_task(producers.run())
        periods: Periods = {}
        asking = asyncio.create_task(_follow_incident(port, producers.checkout, periods))
        try:
            with _Screen(periods) as screen:
                while not sending.done():
                    await _read(consumer, worker, screen)
                await sending
                deadline = time.monotonic() + _CATCH_UP_SECONDS
                while not screen.has_all(producers.sent.total()) and time.monotonic() < deadline:
                    await _read(consumer, worker, screen)
        finally:
            sending.cancel()
            asking.cancel()
            await asyncio.gather(sending, asking, return_exceptions=True)


async def _follow_incident(port: int, checkout: incident.Checkout, periods: Periods) -> None:
    """Keep asking the worker about the time before the incident, and the incident."""
    start, end = checkout.incident
    while True:
        for in_incident, during in ((False, f"to={start}"), (True, f"from={start}&to={end}")):
            if answer := await asyncio.to_thread(_get, port, f"/api/query?stream={incident.STREAM}&{during}"):
                periods[in_incident] = decode(answer)
        await asyncio.sleep(_ASK_SECONDS)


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

    def __init__(self, periods: Periods) -> None:
        self._periods = periods
        self._snapshots: dict[str, Published] = {}
        self._console = Console(highlight=False)
        self._live = Live(console=self._console, auto_refresh=False)
        self._next_print = 0.0
        self._live.start()

    def has_all(self, sent: int) -> bool:
        has_story = sum(period.count for period in self._periods.values()) >= _PAST_REQUESTS
        return has_story and sum(snapshot.count for snapshot in self._snapshots.values()) >= sent

    def add(self, snapshot: Published) -> None:
        self._snapshots[snapshot.stream] = snapshot

    def draw(self) -> None:
        self._live.update(summary(self._snapshots, self._periods), refresh=True)
        if (
            not self._console.is_interactive
            and samples.LATENCY in self._snapshots
            and time.monotonic() > self._next_print
        ):
            self._console.print(summary(self._snapshots, self._periods), "")
            self._next_print = time.monotonic() + _PRINT_SECONDS

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._live.stop()
            self._console.line()
