"""One worker's work from a rebalance to the next: recover, then read, while checkpoints and snapshots run alongside.

A session that has handed over in good order leaves its state to the next, which keeps what it can of it.
"""

import asyncio
import contextlib
import gc
import logging
import time
from collections.abc import Collection, Coroutine
from typing import Any

from aiokafka import errors

from stream_kde.formats.events import RegistryUnavailable, SchemaNeeded
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.publishing.publisher import Placement, Publisher
from stream_kde.worker.core.records import Records, TopicPartition
from stream_kde.worker.core.state import State
from stream_kde.worker.loops.checkpoints import Checkpoints
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.pacing import in_turns, next_slice
from stream_kde.worker.loops.publishing import PublishLoop
from stream_kde.worker.loops.resuming import Resuming
from stream_kde.worker.loops.windows import WindowLoop
from stream_kde.worker.status import Problem
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.group.dealing import Claim
from stream_kde.worker.transport.outbox import Outbox

_LAST_SNAPSHOTS_SECONDS = 3
_CONFIRMATION_SECONDS = 2  # beyond the time for a last checkpoint
_STUCK_WRITE_SECONDS = 5
_LONGEST_REGISTRY_PAUSE = 10

log = logging.getLogger(__name__)


class Session:
    # These exist once the state has been recovered, before anything else is read.
    _processor: Processor
    _publish_loop: PublishLoop
    _lag: Lag

    def __init__(
        self, context: Context, placement: Placement, assigned: list[TopicPartition], previous: "Session | None"
    ) -> None:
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
        self._windows: WindowLoop | None = None
        self._state = State(context.settings.worker.max_unpacked)
        # The previous session's until this one has its own, so that what was kept can be saved at any time.
        self._checkpoints: Checkpoints | None = None
        if previous is not None and previous._state.has_width(placement.shard_count):
            self._state, self._checkpoints = previous._state, previous._checkpoints
        self._state.keep_only(placement.shards | (placement.coming - self._state.shards))
        self._resuming = Resuming(context, self._state, placement.shards, self._sources, self._commands)
        self._taking_over = asyncio.Lock()  # while the state must not be left as it is
        self._ending = asyncio.Lock()
        self._publishing: asyncio.Task[None] | None = None
        self._expiring: asyncio.Task[None] | None = None
        self._closing = self.running = self.in_good_order = False
        self._opening = self._spawn(self._open())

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
        if self._placement.shards or not self._placement.coming:
            await self._start()
        else:
            await self._resuming.drop_what_has_changed()
        if coming := self._placement.coming:
            log.info("Reading the state of partitions %s, to take them over.", _listed(coming))
            await self._transport.follow(self._state, coming)
            self._transport.rejoin()

    async def _start(self) -> None:
        started, state, placement = time.monotonic(), self._state, self._placement
        await self._resuming.check_changelog_is_whole()
        await self._resuming.drop_what_has_changed()
        kept, kept_streams = set(state.shards), len(state.streams)
        await self._transport.recover(state, placement.shards - kept)
        async with self._taking_over:
            await in_turns(state.restore(placement.shard_count, placement.generation, placement.coming))
            ends = await self._transport.ends([*self._sources, *self._commands, *self._tails])
            starts = await self._resuming.starts(ends)
            checkpoints = self._checkpoints = self._assemble(starts)
            # What was kept may be ahead of its last checkpoint.
            await checkpoints.begin(starts | {source: state.progress[source] for source in state.reached})
            await self._resuming.check_not_overtaken()
        self._lag.sample({source: ends[source] for source in self._sources})
        await self._start_reading(starts, ends)

        self._spawn(checkpoints.run())
        self._publishing = self._spawn(self._publish_loop.run())
        self._expiring = self._spawn(self._publish_loop.keep_expiring())
        self._spawn(self._keep_sampling())
        if self._windows is not None:
            self._spawn(self._windows.run())
        self.running, self._status.phase, self._status.lag = True, "running", self._lag.by_partition()
        recovered = f"Recovered {len(state.streams) - kept_streams} streams in {time.monotonic() - started:.1f} s."
        also = f" Kept the state of partitions {_listed(kept)}." if kept else ""
        log.info("Ready. Partitions: %s. %s%s", _listed(placement.shards) or "none", recovered, also)
        gc.collect()  # the rest of the previous session

    def _assemble(self, starts: dict[TopicPartition, Progress]) -> Checkpoints:
        context, settings, state = self._context, self._context.settings, self._state
        publisher = Publisher(
            settings, self._status, state, self._placement, lambda partial: processor.updater.catch_up(partial)
        )
        processor = Processor(settings, context.decoder, self._status, state, starts, publisher.partial_changed)
        self._processor, self._lag = processor, Lag({source: processor.buffers[source] for source in self._sources})
        if topic := self._names.windows:
            self._windows = WindowLoop(context, state, self._outbox, processor.windowing, self._lag, topic)
        self._publish_loop = PublishLoop(context, self._outbox, processor, publisher, self._lag)
        return Checkpoints(context, state, self._outbox, processor, self._lag, self._windows)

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

    async def hand_over(self, seconds: float) -> Claim:
        """For a rebalance: save the shards that are leaving. Whoever has a stream next will publish it."""
        placement, state = self._placement, self._state
        async with self._ending:
            await self._wind_down(placement.leaving, seconds, publishes=False)
            self.abandon()
        if not self.in_good_order:
            return Claim(placement.generation, placement.shards)
        unsaved, followed = frozenset(state.shards - placement.leaving), frozenset(state.ends.keys() - state.shards)
        return Claim(placement.generation, placement.shards, unsaved, followed | placement.coming)

    async def close(self, seconds: float) -> None:
        """For a stop: save and publish what there is time for. The rest will be read again."""
        async with self._ending:
            if self.running:
                self._publish_loop.finish()
            if self.in_good_order or not self._closing:
                await self._wind_down(self._placement.shards, seconds, publishes=self.running)
            if self._publishing is not None:
                await asyncio.wait([self._publishing], timeout=_LAST_SNAPSHOTS_SECONDS)
            self.abandon()

    async def _wind_down(self, shards: Collection[int], seconds: float, publishes: bool) -> None:
        async def save() -> None:
            async with self._taking_over:
                for task in filter(None, (self._opening, self._expiring, None if publishes else self._publishing)):
                    task.cancel()
            if self._checkpoints is not None:
                await self._checkpoints.finish(shards, seconds)
            self.in_good_order = True

        self._closing, self.in_good_order = True, False
        await asyncio.wait([self._spawn(save())], timeout=seconds + _CONFIRMATION_SECONDS)

    def abandon(self) -> None:
        """Stop at once, and write nothing more."""
        self.running, self._closing = False, True
        for task in self._tasks:
            task.cancel()

    async def receive(self, fetch: Fetch) -> None:
        """Take each partition's records in order, whatever Faust has dropped or repeated on the way."""
        source = fetch.source
        if self._closing or (due := self._next.get(source)) is None or fetch.end <= due:
            return
        if not fetch.covers(due):
            await self._transport.read({source: due})
        elif source.topic == self._names.snapshots:
            self._next[source] = fetch.end
            self._publish_loop.audit(fetch, due)
        else:
            if fetch.holes and source in self._sources:
                self._note_holes(fetch, due)
            pieces = fetch.records(due, self._context.decoder if source in self._sources else None)
            while source in self._next and not self._closing:
                with self._status.timing("decode"):
                    records = next(pieces, None)
                if records is None:
                    return
                self._next[source] = records.end
                await self._take(records)
                await asyncio.sleep(0)

    def _note_holes(self, fetch: Fetch, due: int) -> None:
        """Compaction may thin out a source's history, but not what was sent since the first start."""
        source, since = fetch.source, max(due, self._processor.buffers[fetch.source].history)
        holes = [hole for hole in fetch.holes if hole > since]
        if holes and self._context.cluster.may_be_compacted(source.topic):
            accepted = self._context.settings.worker.accept_gaps
            message = (
                f"Compaction removed records before offset {holes[0]:,} in {source} before they were counted, "
                "so counts are too low. Set that topic's cleanup.policy to delete, or its min.compaction.lag.ms above "
                "the longest outage. Then restart the worker, or set worker.accept_gaps to live with such losses"
            )
            self._status.problems.report(Problem("events_lost", source.topic, message, miscounts=not accepted))

    async def _take(self, records: Records) -> None:
        if records.unreadable and records.source not in self._sources:
            log.error("Ignoring a batch in %s: %s.", records.source, records.unreadable.detail)
        if records.source.topic == self._names.relay:
            self._publish_loop.hear(records)
        elif records.source.topic == self._names.commands:
            self._processor.apply_commands(records)
            assert self._checkpoints is not None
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
        self._status.lag[records.source.partition] = self._lag.unread(records.source.partition)
        await self._outbox.reject(self._names.rejected, rejections, self._transport.largest_record)
        overdue = self._processor.updater.overdue()
        while not self._closing and next_slice(overdue):
            await asyncio.sleep(0)
        if self._windows is not None:
            await self._windows.send()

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
        """What is holding up a running session, if anything."""
        topic, seconds = self._outbox.longest_wait()
        if seconds > _STUCK_WRITE_SECONDS:
            return f"Kafka has not confirmed a write to {topic} for {seconds:.0f} s"
        if not (self._lag.moving or self._awaiting_schemas):
            return "there are events to read, but none arrive"
        return None


def _listed(shards: Collection[int]) -> str:
    return ", ".join(map(str, sorted(shards)))
