"""Real `stream-kde worker` processes with the default settings, watched from outside."""

import asyncio
import contextlib
import time
import urllib.request
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from dataclasses import dataclass
from typing import Any

import msgspec
import psutil
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.lab import PATIENCE_SECONDS, Lab
from benchmarks.measure import BenchmarkError, Timing, say
from benchmarks.records.shapes import PLAIN, Shape
from benchmarks.sizes import Workload
from stream_kde.kafka import connection, topics
from stream_kde.local.processes import LOOPBACK, Child, free_port

_POLL_SECONDS = 0.02
_COMMIT_POLL_SECONDS = 0.1

Variables = dict[str, str] | None


class Workers:
    """A group of workers on one topic. Leaving the block kills them."""

    def __init__(
        self,
        lab: Lab,
        topic: str,
        count: int = 1,
        shape: Shape = PLAIN,
        variables: Variables = None,
        prefix: str | None = None,
    ) -> None:
        self.lab, self.topic, self.prefix = lab, topic, prefix or lab.new_name("kde")
        self.partitions = lab.partitions[topic]
        self._config, self._variables = lab.folder / f"{self.prefix}.toml", variables
        where = f'broker = "{lab.workers_broker}"\nprefix = "{self.prefix}"\nevents.topics = ["{topic}"]\n'
        self._config.write_text(where + shape.toml(lab.registry))
        self._ports: list[int] = []
        self._children: list[Child] = []
        self._processes: list[psutil.Process] = []
        self._deadline = time.monotonic() + PATIENCE_SECONDS
        self.peak_memory = 0
        for _ in range(count):
            self.add()

    def add(self) -> None:
        self._ports.append(port := free_port())
        arguments = "worker", "--config", self._config, "--port", port
        self._children.append(child := self.lab.start("stream_kde", *arguments, environment=self._variables))
        self._processes.append(psutil.Process(child.process.pid))

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.kill()

    def stop(self) -> None:
        for child in self._children:
            child.stop()

    def cpu_seconds(self) -> float:
        """Of all their threads."""
        return sum(times.user + times.system for times in (process.cpu_times() for process in self._processes))

    def memory(self) -> int:
        return sum(process.memory_info().rss for process in self._processes)

    def metrics(self, which: slice = slice(None)) -> Counter[str]:
        """Summed over workers and labels, but for CPU time and packed bytes, which are kept by stage and by place."""
        totals: Counter[str] = Counter()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for port in self._ports[which]:
            with opener.open(f"http://{LOOPBACK}:{port}/metrics", timeout=60) as response:
                for family in text_string_to_metric_families(response.read().decode()):
                    for sample in family.samples:
                        totals[_metric_name(sample.name, sample.labels)] += sample.value
        return totals

    def json(self, path: str) -> Any:
        """The first worker's answer."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{LOOPBACK}:{self._ports[0]}{path}", timeout=60) as response:
            return msgspec.json.decode(response.read())

    async def ready(self, which: Callable[[Iterable[bool]], bool] = any) -> None:
        await self.until(lambda: which("Ready." in child.output() for child in self._children), "a worker to be ready")

    async def rest(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        await self.until(lambda: time.monotonic() >= end, "time to pass")

    async def until(self, condition: Callable[[], bool], what: str) -> None:
        """Wait, noting the memory meanwhile."""
        while True:
            for child in self._children:
                if not child.running or time.monotonic() > self._deadline:
                    raise BenchmarkError(f"gave up waiting for {what}. The worker's log ends:\n{child.last_lines()}")
            self.peak_memory = max(self.peak_memory, self.memory())
            if condition():
                return
            await asyncio.sleep(_POLL_SECONDS)


def _metric_name(name: str, labels: dict[str, str]) -> str:
    if "stage" in labels:
        return f"{labels['stage']}_cpu"
    return name.removeprefix("stream_kde_") + (f"_in_{labels['place']}" if "place" in labels else "")


class _Snapshot(msgspec.Struct):
    stream: str
    count: int


_decode_snapshot = msgspec.json.Decoder(_Snapshot).decode


class Published:
    """The count in each snapshot, and when it arrived."""

    def __init__(self) -> None:
        self.arrivals: defaultdict[str, list[tuple[float, int]]] = defaultdict(list)
        self.total = 0  # of the streams' latest counts

    def note(self, record: ConsumerRecord) -> None:
        snapshot = _decode_snapshot(record.value)
        history = self.arrivals[snapshot.stream]
        self.total += snapshot.count - (history[-1][1] if history else 0)
        history.append((time.monotonic(), snapshot.count))

    def counts(self) -> Counter[int]:
        """How many streams' latest snapshots have each count."""
        return Counter(history[-1][1] for history in self.arrivals.values())

    def check(self, streams: int, each: int) -> None:
        if self.counts() != {each: streams}:
            raise BenchmarkError(f"expected {streams} streams of {each}; the counts were {self.counts()}")


@contextlib.asynccontextmanager
async def alongside(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run it until the block ends. If it fails, so does the block."""
    try:
        async with asyncio.TaskGroup() as group:
            task = group.create_task(work)
            yield
            task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


@contextlib.asynccontextmanager
async def reading(
    lab: Lab, topic: str, partitions: int, note: Callable[[ConsumerRecord], None], start: str = "earliest"
) -> AsyncIterator[None]:
    """Note each record of a topic as it comes. Fetches are spaced, to leave the cores to the workers."""

    async def read(consumer: AIOKafkaConsumer) -> None:
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                for record in records:
                    note(record)
            await asyncio.sleep(_POLL_SECONDS)

    options = {"auto_offset_reset": start, "fetch_max_wait_ms": 50, "check_crcs": False}
    async with connection.consumer(lab.settings, **options) as consumer:
        consumer.assign([TopicPartition(topic, number) for number in range(partitions)])
        async with alongside(read(consumer)):
            yield


@contextlib.asynccontextmanager
async def following(workers: Workers, start: str = "earliest") -> AsyncIterator[Published]:
    """Follow the snapshots of a worker that is ready, and so has created their topic."""
    published = Published()
    async with reading(workers.lab, topics.snapshots(workers.prefix), workers.partitions, published.note, start):
        yield published


class Saved:
    """How many of a topic's records the workers' finished checkpoints hold."""

    records = 0

    async def follow(self, admin: AIOKafkaAdminClient, workers: Workers) -> None:
        group = workers.prefix
        partitions = [TopicPartition(workers.topic, number) for number in range(workers.partitions)]
        coordinator = await admin.find_coordinator(group)
        while True:
            offsets = await admin.list_consumer_group_offsets(group, coordinator, partitions)
            self.records = sum(max(committed.offset, 0) for committed in offsets.values())
            await asyncio.sleep(_COMMIT_POLL_SECONDS)


@contextlib.asynccontextmanager
async def saving(workers: Workers) -> AsyncIterator[Saved]:
    """Follow the offsets that each checkpoint commits as its last step."""
    saved = Saved()
    async with (
        connection.admin(workers.lab.settings) as admin,
        alongside(saved.follow(admin, workers)),
    ):
        yield saved


@dataclass(frozen=True)
class Run(Timing):
    peak_memory: int
    metrics: Counter[str]


async def until_done(workers: Workers, workload: Workload) -> Run:
    """From "Ready" until either the snapshots or a finished checkpoint hold every event.

    A run that ends before its first checkpoint is charged for the CPU time of that too.
    """
    await workers.ready()
    wall, cpu, total = time.monotonic(), workers.cpu_seconds(), workload.streams * workload.per_stream
    async with following(workers) as published, saving(workers) as saved:
        await workers.until(lambda: saved.records >= workload.records or published.total >= total, "the last event")
        wall = time.monotonic() - wall
        await workers.until(lambda: saved.records > 0, "a checkpoint")
        run = Run(workload.observations, wall, workers.cpu_seconds() - cpu, workers.peak_memory, workers.metrics())
        if published.total >= total:
            published.check(workload.streams, workload.per_stream)
    counted = run.metrics["observations_total"], run.metrics["streams"]
    if counted != (total, workload.streams):
        raise BenchmarkError(f"the workers counted {counted[0]:.0f} observations in {counted[1]:.0f} of {workload}")
    say(f"stream-kde: {run.wall:.1f} s, {run.cpu:.1f} s of CPU")
    return run


def drain(lab: Lab, workload: Workload, count: int = 1, variables: Variables = None) -> Run:
    """Start new workers on a full topic, and time them to its end."""
    with Workers(lab, lab.topic(workload), count, workload.shape, variables) as workers:
        return asyncio.run(until_done(workers, workload))
