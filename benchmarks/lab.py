"""What the benchmarks share: a scratch folder, a broker that starts when it is first needed, and filled topics."""

import asyncio
import contextlib
import os
import sys
import time
import uuid
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from aiokafka import TopicPartition

from benchmarks.load import Batches, Load, now_ms, send
from benchmarks.measure import say
from benchmarks.records import framed
from benchmarks.records.rows import EVENTS_A_SECOND, steps
from benchmarks.sizes import PARTITIONS, Sizes, Workload
from stream_kde.kafka import connection, topics
from stream_kde.local.broker import LocalBroker
from stream_kde.local.processes import Child
from stream_kde.settings import Settings

PATIENCE_SECONDS = 1200  # for any one run
_ROOT = Path(__file__).resolve().parent.parent
_OBSERVATIONS_AT_A_TIME = 100_000
BROKER_PROPERTIES = {
    "group.initial.rebalance.delay.ms": 1000,  # workers that are started together join their group together
    "log.segment.delete.delay.ms": 1000,  # a deleted topic frees its space soon
}


class Lab(contextlib.ExitStack):
    def __init__(self, sizes: Sizes, folder: Path) -> None:
        super().__init__()
        self.sizes, self.folder = sizes, folder
        self._filled: dict[Workload, str] = {}
        self.partitions: dict[str, int] = {}  # of each topic that was made here

    @cached_property
    def settings(self) -> Settings:
        say("Starting Apache Kafka...")
        return Settings(broker=self.enter_context(LocalBroker(self.folder, properties=BROKER_PROPERTIES)).address)

    @property
    def workers_broker(self) -> str:
        """The address at which the workers reach the broker."""
        return self.settings.broker

    @cached_property
    def registry(self) -> str:
        return self.enter_context(framed.registry())

    def new_name(self, kind: str) -> str:
        return f"{kind}-{uuid.uuid4().hex[:8]}"

    def start(self, module: str, *arguments: object, environment: Mapping[str, str] | None = None) -> Child:
        """Run a Python module, with none of the user's own stream-kde settings."""
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("STREAM_KDE_")}
        inherited["PYTHONPATH"] = os.pathsep.join(filter(None, (str(_ROOT), inherited.get("PYTHONPATH"))))
        command = [sys.executable, "-m", module, *map(str, arguments)]
        child = Child(command, self.folder / f"{self.new_name(module)}.log", inherited | dict(environment or {}))
        self.callback(child.kill)
        return child

    async def empty_topic(
        self, name: str | None = None, config: Mapping[str, str] | None = None, partitions: int = PARTITIONS
    ) -> str:
        """It is ready to be written to."""
        name = name or self.new_name("events")
        async with connection.admin(self.settings) as admin, connection.consumer(self.settings) as consumer:
            await topics.create_missing(admin, [topics.Topic(name, partitions, config or {})])
            await consumer.end_offsets([TopicPartition(name, number) for number in range(partitions)])
        self.partitions[name] = partitions
        return name

    def topic(self, workload: Workload) -> str:
        """A topic that holds the workload. It is filled once, and every run reads it under a new group."""
        if workload.with_defaults not in self._filled:
            self._filled[workload.with_defaults] = asyncio.run(self.fill(workload))
        return self._filled[workload.with_defaults]

    def discard(self, workload: Workload) -> None:
        """Delete its topic, so that those still to be read stay in the page cache."""

        async def delete(name: str) -> None:
            async with connection.admin(self.settings) as admin:
                await admin.delete_topics([name])

        asyncio.run(delete(self._filled.pop(workload.with_defaults)))

    async def fill(self, workload: Workload) -> str:
        """A new topic. By the records' timestamps, the events have come steadily until now."""
        name, started = await self.empty_topic(partitions=workload.partitions), time.monotonic()
        each, per_record = workload.records // workload.streams, workload.shape.per_record
        start_ms = now_ms() - each * per_record * 1000 // EVENTS_A_SECOND
        load = Load(workload.shape, workload.streams, start_ms, partitions=workload.partitions)
        step = max(_OBSERVATIONS_AT_A_TIME // (workload.streams * per_record), 1)
        async with connection.producer(self.settings) as producer:
            batches: Batches = {}
            for size in steps(each, step):
                batches, _ = await asyncio.gather(asyncio.to_thread(load.batches, size), send(producer, name, batches))
            await send(producer, name, batches)
        say(f"Sent {workload.observations:,} observations in {time.monotonic() - started:.0f} s")
        return name
