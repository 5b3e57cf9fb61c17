"""One worker's work from a rebalance to the next: recover, then read, while checkpoints and snapshots run alongside."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Coroutine
from typing import Any

from aiokafka import errors

from stream_kde.formats.events import RegistryUnavailable, SchemaNeeded
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.publisher import Placement, Publisher
from stream_kde.worker.core.records import Records, TopicPartition
from stream_kde.worker.core.resume import Log, resume
from stream_kde.worker.core.state import State
from stream_kde.worker.loops.checkpoints import Checkpoints
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.pacing import in_turns
from stream_kde.worker.loops.publishing import PublishLoop
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.outbox import Outbox

_LAST_SNAPSHOTS_SECONDS = 3
_STUCK_WRITE_SECONDS = 5
_LONGEST_REGISTRY_PAUSE = 10

log = logging.getLogger(__name__)


class Session:
    # These exist once the state has been recovered, before anything else is read.
    _processor: Processor
    _checkpoints: Checkpoints
    _publish_loop: PublishLoop
    _lag: Lag

    def __init__(self, context: Context, placement: Placement, assigned: list[TopicPartition]) -> None:
        self._context, self._placement, self._status = context, placement, context.status
        self._transport = context.transport
        names = self._names = context.transport.names
        self._sources = [source for source in assigned if source.topic in names.sources]
        self._commands = [source for source in assigned if source.topic == names.commands]
        self._tails = [source for source in assigned if source.topic in (names.relay, names.snapshots)]
        self._outbox = Outbox(self._transport.send, context.failed)
        self._next: dict[TopicPartition, int] = {}  # the offset that is due from each partition being read
        self._awaiting_schemas: set[TopicPartition] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._closing = False
        self.running = False
        self._spawn(self._open())

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        async def guarded() -> None:
            try:
                await work
            except Exception as error:
                self._context.failed(error)

        task = asyncio.create_task(guarded())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: work.close())  # in case it was cancelled before it began
        return task

    async def _open(self) -> None:
        started, context = time.monotonic(), self._context
        state = await self._transport.recover(self._placement.shards)
        await in_turns(state.restore(self._placement.shard_count, self._placement.generation))
        ends = await self._transport.ends([*self._sources, *self._commands, *self._tails])
        starts = await self._starts(state, ends)
        self._checkpoints = Checkpoints(context, state, self._outbox)
        await self._checkpoints.begin(starts)

        publisher = Publisher(context.settings, self._status, state.streams, self._placement)
        self._processor = Processor(
            context.settings, context.decoder, self._status, state, starts, publisher.partial_changed
        )
        self._lag = Lag({source: self._processor.buffers[source] for source in self._sources})
        self._lag.sample({source: ends[source] for source in self._sources})
        self._publish_loop = PublishLoop(
            context, self._outbox, self._processor, publisher, self._checkpoints, self._lag
        )
        await self._start_reading(starts, ends)

        self._saving = self._spawn(self._checkpoints.run(self._processor, self._lag))
        self._publishing = self._spawn(self._publish_loop.run())
        self._spawn(self._publish_loop.keep_expiring())
        self._spawn(self._keep_sampling())
        self.running, self._status.phase, self._status.lag = True, "running", self._lag.by_partition()
        shards = ", ".join(map(str, sorted(self._placement.shards))) or "none"
        seconds = time.monotonic() - started
        log.info("Ready. Partitions: %s. Recovered %d streams in %.1f s.", shards, len(state.streams), seconds)

    async def _starts(self, state: State, ends: dict[TopicPartition, int]) -> dict[TopicPartition, Progress]:
        starts = {}
        for source, earliest in (await self._transport.earliest([*self._sources, *self._commands])).items():
            committed = None if source in state.progress or not earliest else await self._transport.committed(source)
            now = Log(self._context.cluster.ids.get(source.topic), earliest, ends[source], committed)
            accept_gaps = self._context.settings.worker.accept_gaps or source in self._commands
            starts[source] = resume(state, source, now, accept_gaps)
        return starts

    async def _start_reading(self, starts: dict[TopicPartition, Progress], ends: dict[TopicPartition, int]) -> None:
        # Commands first: a reset that was given while no worker ran must spare the events sent after it.
        await self._read({source: starts[source].offset for source in self._commands})
        while any(self._next[source] < ends[source] for source in self._commands):
            await asyncio.sleep(0.02)
        self._processor.check_state()
        await self._read({source: ends[source] for source in self._tails})
        await self._read({source: starts[source].offset for source in self._sources})

    async def _read(self, offsets: dict[TopicPartition, int]) -> None:
        self._next |= offsets
        await self._transport.read(offsets)

    async def close(self, seconds: float) -> None:
        """Save and publish what there is time for. The rest will be read again."""
        self._closing, self._next = True, {}
        if self.running:
            self._checkpoints.finish()
            self._publish_loop.finish()
            await asyncio.wait([self._saving], timeout=seconds)
            await asyncio.wait([self._publishing], timeout=_LAST_SNAPSHOTS_SECONDS)
        self.abandon()

    def abandon(self) -> None:
        """Stop at once, and write nothing more."""
        self.running, self._next = False, {}
        for task in self._tasks:
            task.cancel()

    async def receive(self, fetch: Fetch) -> None:
        """Take each partition's records in order, whatever Faust has dropped or repeated on the way."""
        source = fetch.source
        if (due := self._next.get(source)) is None or fetch.end <= due:
            return
        if not fetch.covers(due):
            await self._transport.read({source: due})
        elif source.topic == self._names.snapshots:
            self._next[source] = fetch.end
            self._publish_loop.audit(fetch, due)
        else:
            pieces = fetch.records(due)
            while source in self._next:
                with self._status.timing("decode"):
                    records = next(pieces, None)
                if records is None:
                    return
                self._next[source] = records.end
                await self._take(records)
                await asyncio.sleep(0)

    async def _take(self, records: Records) -> None:
        if records.source.topic == self._names.relay:
            self._publish_loop.hear(records)
        elif records.source.topic == self._names.commands:
            self._processor.apply_commands(records)
            self._checkpoints.hurry()
        else:
            await self._ingest(records)

    async def _ingest(self, records: Records) -> None:
        try:
            rejections = self._processor.ingest(records)
        except SchemaNeeded as needed:
            del self._next[records.source]
            self._spawn(self._fetch_schemas(records.source, needed))
            return
        self._status.lag = self._lag.by_partition()
        await self._outbox.reject(self._names.rejected, rejections, self._transport.largest_record)

    async def _fetch_schemas(self, source: TopicPartition, needed: SchemaNeeded) -> None:
        """Only this partition waits for the registry."""
        self._awaiting_schemas.add(source)
        await self._transport.pause([source])
        pause = 1
        while True:
            try:
                await self._context.decoder.fetch(needed)
                break
            except RegistryUnavailable as error:
                log.warning("Pausing %s: %s. Trying again in %d s.", source, error, pause)
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_REGISTRY_PAUSE)
        self._awaiting_schemas.discard(source)
        if not self._closing:
            await self._read({source: self._processor.buffers[source].read})

    async def _keep_sampling(self) -> None:
        while True:
            await asyncio.sleep(1)
            with contextlib.suppress(errors.KafkaTimeoutError):
                self._lag.sample(await self._transport.ends(self._sources))
            self._status.lag = self._lag.by_partition()

    def problem(self) -> str | None:
        """What is holding up a running session, if anything that a restart could cure."""
        topic, seconds = self._outbox.longest_wait()
        if seconds > _STUCK_WRITE_SECONDS:
            return f"Kafka has not confirmed a write to {topic} for {seconds:.0f} s"
        if not (self._lag.moving or self._awaiting_schemas):
            return "there are events to read, but none arrive"
        return None
