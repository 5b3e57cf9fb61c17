"""What the benchmarks share: a scratch folder, a broker that starts when it is first needed, and filled topics."""

import asyncio
import contextlib
import os
import sys
import uuid
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from benchmarks.load import PARTITIONS, Load
from benchmarks.measure import say
from benchmarks.sizes import Sizes, Workload
from stream_kde.kafka import connection, topics
from stream_kde.local.broker import LocalBroker
from stream_kde.local.processes import Child
from stream_kde.settings import Settings

_ROOT = Path(__file__).resolve().parent.parent
_OBSERVATIONS_AT_A_TIME = 200_000
# So that workers that are started together join their group together.
_BROKER_PROPERTIES = {"group.initial.rebalance.delay.ms": 1000}


class Lab(contextlib.ExitStack):
    def __init__(self, sizes: Sizes, folder: Path) -> None:
        super().__init__()
        self.sizes, self.folder = sizes, folder
        self._filled: dict[Workload, str] = {}

    @cached_property
    def settings(self) -> Settings:
        say("Starting Apache Kafka...")
        return Settings(broker=self.enter_context(LocalBroker(self.folder, properties=_BROKER_PROPERTIES)).address)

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

    async def empty_topic(self) -> str:
        name = self.new_name("events")
        async with connection.admin(self.settings) as admin:
            await topics.create_missing(admin, [topics.Topic(name, PARTITIONS)])
        return name

    def topic(self, workload: Workload) -> str:
        """A topic that holds the workload. It is filled once, and every run reads it under a new group."""
        if workload not in self._filled:
            self._filled[workload] = asyncio.run(self._fill(workload))
        return self._filled[workload]

    async def _fill(self, workload: Workload) -> str:
        name = await self.empty_topic()
        say(f"Sending {workload.observations:,} observations of {workload.streams:,} streams...")
        each = workload.records // workload.streams
        step = max(_OBSERVATIONS_AT_A_TIME // (workload.streams * workload.per_record), 1)
        async with connection.producer(self.settings) as producer:
            load = Load(producer, name, workload.streams, workload.per_record)
            for sent in range(0, each, step):
                await load.send(load.batches(min(step, each - sent)))
        return name
