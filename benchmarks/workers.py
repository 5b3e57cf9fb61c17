"""Real `stream-kde worker` processes with the default settings, watched from outside."""

import asyncio
import contextlib
import time
import urllib.request
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any

import msgspec
import psutil
from aiokafka import AIOKafkaConsumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.lab import Lab
from benchmarks.load import PARTITIONS, stream_names
from benchmarks.measure import BenchmarkError, Timing, say
from benchmarks.sizes import Workload
from stream_kde.kafka import connection, topics
from stream_kde.local.processes import LOOPBACK, free_port

PATIENCE_SECONDS = 900
_POLL_SECONDS = 0.02
_COMMIT_POLL_SECONDS = 0.1

Variables = dict[str, str] | None


class Workers:
    """A group of workers on one topic. Leaving the block kills them."""

    def __init__(self, lab: Lab, topic: str, prefix: str, count: int = 1, variables: Variables = None) -> None:
        config = lab.folder / f"{prefix}.toml"
        config.write_text(f'broker = "{lab.settings.broker}"\nprefix = "{prefix}"\n[events]\ntopics = ["{topic}"]\n')
        self._ports = [free_port() for _ in range(count)]
        self._children = [
            lab.start("stream_kde", "worker", "--config", config, "--port", port, environment=variables)
            for port in self._ports
        ]
        self._processes = [psutil.Process(child.process.pid) for child in self._children]
        self.peak_memory = 0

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

    def metrics(self) -> Counter[str]:
        """Summed over workers and labels, but for CPU time, which is kept by stage."""
        totals: Counter[str] = Counter()
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for port in self._ports:
            with opener.open(f"http://{LOOPBACK}:{port}/metrics", timeout=60) as response:
                for family in text_string_to_metric_families(response.read().decode()):
                    for sample in family.samples:
                        name, stage = sample.name.removeprefix("stream_kde_"), sample.labels.get("stage")
                        totals[f"{stage}_cpu" if stage else name] += sample.value
        return totals

    def json(self, path: str) -> Any:
        """The first worker's answer."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{LOOPBACK}:{self._ports[0]}{path}", timeout=60) as response:
            return msgspec.json.decode(response.read())

    async def logged(self, words: str) -> None:
        await self.until(lambda: any(words in child.output() for child in self._children), f"{words!r} in the log")

    async def ready(self) -> None:
        await self.logged("Ready.")

    async def until(self, condition: Callable[[], bool], what: str) -> None:
        """Wait, noting the memory meanwhile."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            for child in self._children:
                if not child.running or time.monotonic() > deadline:
                    raise BenchmarkError(f"gave up waiting for {what}. The worker's log ends:\n{child.last_lines()}")
            self.peak_memory = max(self.peak_memory, self.memory())
            if condition():
                return
            await asyncio.sleep(_POLL_SECONDS)


class _Snapshot(msgspec.Struct):
    stream: str
    count: int


class Published:
    """The count in each snapshot, and when it arrived."""

    def __init__(self) -> None:
        self.arrivals: defaultdict[str, list[tuple[float, int]]] = defaultdict(list)
        self.total = 0  # of the streams' latest counts

    async def follow(self, consumer: AIOKafkaConsumer) -> None:
        decode = msgspec.json.Decoder(_Snapshot).decode
        async for record in consumer:
            snapshot = decode(record.value)
            history = self.arrivals[snapshot.stream]
            self.total += snapshot.count - (history[-1][1] if history else 0)
            history.append((time.monotonic(), snapshot.count))

    def check(self, streams: int, each: int) -> None:
        counts = {stream: history[-1][1] for stream, history in self.arrivals.items()}
        if counts != dict.fromkeys(stream_names(streams), each):
            raise BenchmarkError(f"expected {streams} streams of {each}; the counts were {Counter(counts.values())}")


@contextlib.asynccontextmanager
async def following(lab: Lab, prefix: str, start: str = "earliest") -> AsyncIterator[Published]:
    """Follow the snapshots of a worker that is ready, and so has created their topic."""
    published = Published()
    async with connection.consumer(lab.settings, auto_offset_reset=start, fetch_max_wait_ms=50) as consumer:
        consumer.assign([TopicPartition(topics.snapshots(prefix), number) for number in range(PARTITIONS)])
        task = asyncio.create_task(published.follow(consumer))
        yield published
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@dataclass(frozen=True)
class Run(Timing):
    peak_memory: int
    metrics: Counter[str]


async def until_done(lab: Lab, workers: Workers, prefix: str, topic: str, workload: Workload) -> Run:
    """From "Ready" until either the snapshots or a finished checkpoint hold every event."""
    await workers.ready()
    wall, cpu = time.monotonic(), workers.cpu_seconds()
    async with following(lab, prefix) as published:
        committed = asyncio.create_task(_until_committed(lab, prefix, topic, workload.records))
        await workers.until(lambda: committed.done() or published.total >= workload.observations, "the last event")
        wall, cpu = time.monotonic() - wall, workers.cpu_seconds() - cpu
        run = Run(workload.observations, wall, cpu, workers.peak_memory, workers.metrics())
        committed.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await committed
        if published.total >= workload.observations:
            published.check(workload.streams, workload.per_stream)
    counted = run.metrics["observations_total"], run.metrics["streams"]
    if counted != (workload.observations, workload.streams):
        raise BenchmarkError(f"the workers counted {counted[0]:.0f} observations in {counted[1]:.0f} of {workload}")
    say(f"stream-kde, {workload.streams:,} streams: {run.wall:.1f} s, {run.cpu:.1f} s of CPU")
    return run


async def _until_committed(lab: Lab, group: str, topic: str, records: int) -> None:
    partitions = [TopicPartition(topic, number) for number in range(PARTITIONS)]
    async with connection.admin(lab.settings) as admin:
        coordinator = await admin.find_coordinator(group)
        while True:
            offsets = await admin.list_consumer_group_offsets(group, coordinator, partitions)
            if sum(max(committed.offset, 0) for committed in offsets.values()) >= records:
                return
            await asyncio.sleep(_COMMIT_POLL_SECONDS)


def drain(lab: Lab, workload: Workload, count: int = 1, variables: Variables = None) -> Run:
    """Start new workers on a full topic, and time them to its end."""
    topic, prefix = lab.topic(workload), lab.new_name("kde")
    with Workers(lab, topic, prefix, count, variables) as workers:
        return asyncio.run(until_done(lab, workers, prefix, topic, workload))
