"""The real checkpoints and audit of the windows topic, around a worker whose topics are lists."""

import asyncio
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import AsyncMock, Mock

from stream_kde.worker.core.lag import Lag
from stream_kde.worker.loops.checkpoints import Checkpoints
from stream_kde.worker.loops.windows import WindowLoop
from stream_kde.worker.transport.outbox import Outbox
from tests.worker.core.rig import CHANGELOG, SHARDS, Rig

WINDOWS = "kde.windows"
ALL_SHARDS = range(SHARDS)
_AMPLE_SECONDS = 600


class Record(NamedTuple):
    offset: int
    key: bytes
    value: bytes | None
    headers: list


class ListPeeker:
    def __init__(self, topics):
        self._topics = topics

    async def spans(self, places):
        return {place: range(len(self._topics[place])) for place in places}

    async def fetches(self, place, offsets):
        records = self._topics[place][offsets.start : offsets.stop]
        yield SimpleNamespace(start=offsets.start, end=offsets.stop, raw=lambda _: [records])


class Owner:
    """One tenure of every shard. Nothing stops it when the next begins, so it can stand for a woken worker."""

    def __init__(self, rig, settings):
        self._rig, self._worker = rig, rig.start(settings)
        state, processor = self._worker.state, self._worker.processor
        context = Mock(settings=settings, cluster=AsyncMock(), transport=AsyncMock())
        context.transport.names.changelog = CHANGELOG
        outbox = Outbox(self._send, Mock())
        self._lag = Lag({source: processor.buffers[source] for source in rig.sources})
        self._windows = WindowLoop(context, state, outbox, processor.windowing, self._lag, WINDOWS)
        self._checkpoints = Checkpoints(context, state, outbox, processor, self._lag, self._windows)

    @classmethod
    async def begin(cls, rig, settings):
        owner = cls(rig, settings)
        await owner._checkpoints.begin({})
        return owner

    async def _send(self, topic, write, headers):
        log = self._rig.topics[topic, write.partition]
        answer = asyncio.get_running_loop().create_future()
        answer.set_result(SimpleNamespace(partition=write.partition, offset=len(log)))
        if topic == WINDOWS:
            log.append(Record(len(log), write.key, write.value, headers))
            self._rig.windows[write.key] = write.value
        else:
            self._rig.store([write])
        return answer

    def obey(self):
        self._worker.apply_commands()

    def apply(self):
        self._worker.read()
        self._worker.flush()
        for partial in self._worker.state.partials():
            self._worker.processor.updater.catch_up(partial)

    async def send(self):
        await self._windows.send()

    async def read(self):
        self.apply()
        await self.send()

    async def audit(self):
        await self._windows._audit(ListPeeker(self._rig.topics))

    async def checkpoint(self, shards=ALL_SHARDS):
        """Of fewer shards, it is the one before a rebalance in which the others stay."""
        for _ in range(2):  # one sample sets a goal, and the next finds whether it has been reached
            self._lag.sample({source: len(self._rig.topics[source]) for source in self._rig.sources})
        await self._checkpoints.finish(shards, _AMPLE_SECONDS)

    async def catch_up(self):
        """A stale record takes one audit to be seen, one to be judged, and one to be written over."""
        await self.read()
        await self.checkpoint()
        for _ in range(3):
            await self.audit()


def played(story, settings):
    """The rig after `story(rig, begin)`, in which `begin()` starts an owner, and after one more has caught up."""

    async def play():
        await story(rig, lambda: Owner.begin(rig, settings))
        await (await Owner.begin(rig, settings)).catch_up()

    rig = Rig()
    asyncio.run(play())
    return rig
