"""One worker's work from a rebalance to the next: recover, then read, publish and checkpoint.

The order of a checkpoint, which is all that exactly-once counting rests on:

1. Note how far each partition has been applied, and which parts have changed.
2. Write those parts, a slice at a time. Reading goes on, so each carries its own position, at or past the one noted.
3. Wait for the broker to confirm them, and the rejected records too.
4. Write the noted offsets to the changelog, and wait again.
5. Remove the keys of earlier epochs, and commit the offsets to the consumer group, for the sake of lag monitors.

Recovery reads again from the offsets of step 4, and skips for each part what comes before that part's position. So the
worker may die, or this session be cancelled, at any point.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from aiokafka import errors

from stream_kde.formats.events import Decoder, RegistryUnavailable, SchemaNeeded
from stream_kde.settings import Settings
from stream_kde.web.status import Status
from stream_kde.worker.changelog import Progress
from stream_kde.worker.cluster import Cluster
from stream_kde.worker.fetch import Fetch
from stream_kde.worker.lag import Lag
from stream_kde.worker.messages import Expire, decode_message
from stream_kde.worker.outbox import Outbox, rejected_record
from stream_kde.worker.pacing import Budget, next_slice, wait_for
from stream_kde.worker.processor import Processor
from stream_kde.worker.publisher import Output, Placement, Publisher
from stream_kde.worker.records import Records, Source, Write
from stream_kde.worker.resume import Log, resume
from stream_kde.worker.shell import Shell
from stream_kde.worker.state import State

# Shares of the worker's time.
_SNAPSHOT_SHARE = 0.6
_SNAPSHOT_SHARE_WHEN_IDLE = 0.9
_SNAPSHOT_SHARE_WHEN_BEHIND = 0.1
_CHECKPOINT_SHARE = 0.1
# What sending a checkpoint is taken to cost. With the share above, it holds the changelog to about 5 MB/s.
_SECONDS_PER_BYTE = 1 / 50e6

_LAST_SNAPSHOTS_SECONDS = 3
_STUCK_WRITE_SECONDS = 5
_LONGEST_REGISTRY_PAUSE = 10
_REMINDER_SECONDS = 30
_GENERATION = "generation"  # a snapshot record's header

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Context:
    """What outlasts a session."""

    settings: Settings
    status: Status
    decoder: Decoder
    cluster: Cluster
    shell: Shell
    failed: Callable[[BaseException], None]


class Session:
    _state: State
    _processor: Processor
    _publisher: Publisher

    def __init__(self, context: Context, placement: Placement, assigned: list[Source]) -> None:
        self._context, self._placement = context, placement
        self._settings, self._status, self._shell = context.settings, context.status, context.shell
        names = self._names = context.shell.names
        self._sources = [source for source in assigned if source.topic in names.sources]
        self._commands = [source for source in assigned if source.topic == names.commands]
        self._tails = [source for source in assigned if source.topic in (names.relay, names.snapshots)]
        self._outbox = Outbox(self._shell.send, context.failed)
        self._lag = Lag({})
        self._next: dict[Source, int] = {}  # the offset that is due from each partition being read
        self._awaiting_schemas: set[Source] = set()
        self._committed: dict[Source, int] = {}
        self._rejecting = asyncio.Lock()
        self._closing, self._save_soon, self._relay_soon = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._loops: list[asyncio.Task[None]] = []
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
        started = time.monotonic()
        state = self._state = await self._shell.recover(self._placement.shards)
        restoring = state.restore(self._placement.shard_count, self._placement.generation)
        while next_slice(restoring):
            await asyncio.sleep(0)
        ends = await self._shell.ends([*self._sources, *self._commands, *self._tails])
        starts = await self._starts(ends)
        # From here on this epoch outranks the last owner's, whatever that one may still write.
        await self._save([state.save_progress(source, start) for source, start in starts.items()])
        await self._outbox.settle()
        await self._outbox.send(self._names.changelog, state.tombstones(time.time()))

        self._publisher = Publisher(self._settings, self._status, state.streams, self._placement)
        self._processor = Processor(
            self._settings, self._context.decoder, self._status, state, starts, self._publisher.part_changed
        )
        # Commands first: a reset that was given while no worker ran must spare the events sent after it.
        await self._read({source: starts[source].offset for source in self._commands})
        while any(self._next[source] < ends[source] for source in self._commands):
            await asyncio.sleep(0.02)
        self._processor.check_state()
        await self._read({source: ends[source] for source in self._tails})
        await self._read({source: starts[source].offset for source in self._sources})

        self._lag = Lag({source: self._processor.lanes[source] for source in self._sources})
        self._lag.sample({source: ends[source] for source in self._sources})
        self._status.lag = self._lag.by_partition()
        self._loops = [self._spawn(self._keep_saving()), self._spawn(self._keep_publishing())]
        self._spawn(self._keep_sampling())
        self._spawn(self._report_silent_workers())
        if self._settings.worker.expire_after is not None:
            self._spawn(self._keep_expiring(self._settings.worker.expire_after))
        self.running = True
        self._status.phase = "running"
        shards = ", ".join(map(str, sorted(self._placement.shards))) or "none"
        seconds = time.monotonic() - started
        log.info("Ready. Partitions: %s. Recovered %d streams in %.1f s.", shards, self._status.streams, seconds)

    async def _starts(self, ends: dict[Source, int]) -> dict[Source, Progress]:
        starts = {}
        for source, earliest in (await self._shell.earliest([*self._sources, *self._commands])).items():
            committed = None if source in self._state.progress or not earliest else await self._shell.committed(source)
            now = Log(self._context.cluster.ids.get(source.topic), earliest, ends[source], committed)
            accept_gaps = self._settings.worker.accept_gaps or source in self._commands
            starts[source] = resume(self._state, source, now, accept_gaps)
        return starts

    async def _read(self, offsets: dict[Source, int]) -> None:
        self._next |= offsets
        await self._shell.read(offsets)

    async def close(self, seconds: float) -> None:
        """Save and publish what there is time for. The rest will be read again."""
        self._next = {}
        for event in (self._closing, self._save_soon, self._relay_soon):
            event.set()
        for task, limit in zip(self._loops, (seconds, _LAST_SNAPSHOTS_SECONDS), strict=False):
            await asyncio.wait([task], timeout=min(seconds, limit))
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
            await self._shell.read({source: due})
        elif source.topic == self._names.snapshots:
            self._audit(fetch, due)
        else:
            for records in fetch.records(due):
                if source not in self._next:
                    return
                self._next[source] = records.end
                await self._take(records)
                await asyncio.sleep(0)

    async def _take(self, records: Records) -> None:
        if records.source.topic == self._names.relay:
            self._hear(records)
        elif records.source.topic == self._names.commands:
            self._processor.obey(records)
            self._save_soon.set()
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
        if rejections:
            async with self._rejecting:
                for rejection in rejections:
                    write, headers = rejected_record(rejection, self._shell.largest_record)
                    await self._outbox.send(self._names.rejected, [write], headers)

    async def _fetch_schemas(self, source: Source, needed: SchemaNeeded) -> None:
        """Only this partition waits for the registry."""
        self._awaiting_schemas.add(source)
        await self._shell.pause([source])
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
        if not self._closing.is_set():
            await self._read({source: self._processor.lanes[source].read})

    def _hear(self, records: Records) -> None:
        expired = []
        for value in records.values:
            try:
                message = decode_message(value or b"")
            except ValueError as error:
                log.warning("Ignoring a record in %s that this release cannot read: %s", records.source, error)
                continue
            if message.generation != self._placement.generation:
                continue
            if isinstance(message, Expire):
                expired.append(message.stream)
            else:
                self._publisher.receive(message)
        self._expire(expired)
        self._relay_soon.set()

    def _audit(self, fetch: Fetch, due: int) -> None:
        """A worker that wakes from a freeze may publish once more. Its snapshot must not be a stream's last."""
        self._next[fetch.source] = fetch.end
        for record in (record for batch in fetch.raw(due) for record in batch):
            generation = dict(record.headers).get(_GENERATION) or b""
            if record.key and generation.isdigit() and int(generation[:19]) < self._placement.generation:
                self._publisher.overwritten(record.key.decode(errors="replace"))

    async def _flush(self) -> None:
        for source in self._sources:
            self._processor.flush(source)
            await asyncio.sleep(0)

    async def _keep_saving(self) -> None:
        budget = Budget(lambda: _CHECKPOINT_SHARE, self._save_soon)
        last, started = False, time.monotonic()
        while not last:
            await wait_for(self._save_soon, started + self._settings.worker.checkpoint_interval - time.monotonic())
            last, started = self._closing.is_set(), time.monotonic()
            if not last:
                self._save_soon.clear()
            await self._checkpoint(budget)

    async def _checkpoint(self, budget: Budget) -> None:
        started, size = time.monotonic(), 0
        await self._flush()
        checkpoint = self._processor.checkpoint()
        async for writes in budget.slices(checkpoint.parts):
            written = await self._save(writes)
            budget.spend(written * _SECONDS_PER_BYTE)
            size += written
        if checkpoint.progress:
            await self._settle()
            size += await self._save([self._state.save_progress(*item) for item in checkpoint.progress.items()])
        await self._settle()
        await self._outbox.send(self._names.changelog, self._state.tombstones(time.time()))
        await self._outbox.settle()
        await self._commit()
        if size:
            self._status.checkpointed(time.monotonic() - started, size)

    async def _settle(self) -> None:
        async with self._rejecting:  # rejections that are on their way to the outbox
            pass
        await self._outbox.settle()

    async def _save(self, writes: list[Write]) -> int:
        # Had a source topic been recreated, this state could hold the new one's records under the old one's offsets.
        await self._context.cluster.confirm()
        await self._outbox.send(self._names.changelog, writes)
        return sum(len(write.value or b"") for write in writes)

    async def _commit(self) -> None:
        offsets = {source: self._state.progress[source].offset for source in self._processor.lanes}
        if offsets != self._committed:
            with contextlib.suppress(errors.CommitFailedError):  # a rebalance has begun
                await self._shell.commit(offsets)
                self._committed = offsets

    def _snapshot_share(self) -> float:
        if self._lag.behind:
            return _SNAPSHOT_SHARE_WHEN_BEHIND
        return _SNAPSHOT_SHARE_WHEN_IDLE if self._lag.idle else _SNAPSHOT_SHARE

    async def _keep_publishing(self) -> None:
        budget = Budget(self._snapshot_share, self._closing)
        while True:
            last, due = self._closing.is_set(), time.monotonic() + self._settings.worker.snapshot_interval
            await self._flush()
            await self._publish_changes(budget)
            if last:
                return await self._outbox.settle()
            async for outputs in budget.slices(self._publisher.inherited()):
                await self._publish(outputs)
                if time.monotonic() > due or self._closing.is_set():
                    break
            await self._relay_until(due)

    async def _publish_changes(self, budget: Budget) -> None:
        stale = True
        async for outputs in budget.slices(self._publisher.changes()):
            await self._publish(outputs)
            await self._relay_until(0)
            if stale and self._lag.idle:  # the events have ended during this round, so the rest of it can be final
                await self._flush()
                stale = False

    async def _relay_until(self, due: float) -> None:
        """Answer the other workers. This task sends all that is relayed, so a part's states arrive in order."""
        while True:
            self._relay_soon.clear()
            work = self._publisher.urgent()
            while outputs := next_slice(work):
                await self._publish(outputs)
                await asyncio.sleep(0)
            if time.monotonic() >= due or self._closing.is_set():
                return
            await wait_for(self._relay_soon, due - time.monotonic())

    async def _publish(self, outputs: list[Output]) -> None:
        headers = [(_GENERATION, b"%d" % self._placement.generation)]
        await self._outbox.send(self._names.relay, [write for relayed, write in outputs if relayed])
        await self._outbox.send(self._names.snapshots, [write for relayed, write in outputs if not relayed], headers)

    async def _keep_sampling(self) -> None:
        while True:
            await asyncio.sleep(1)
            with contextlib.suppress(errors.KafkaTimeoutError):
                self._lag.sample(await self._shell.ends(self._sources))
            self._status.lag = self._lag.by_partition()

    async def _report_silent_workers(self) -> None:
        await asyncio.sleep(_REMINDER_SECONDS)
        while shards := self._publisher.unheard:
            log.warning("Snapshots wait for the workers with partitions %s to recover.", ", ".join(map(str, shards)))
            await asyncio.sleep(_REMINDER_SECONDS)

    async def _keep_expiring(self, patience: float) -> None:
        while True:
            await asyncio.sleep(min(patience / 4, 60))
            # A stream whose events are merely waiting to be read is not idle.
            idle_since = self._lag.caught_up_at - patience
            self._expire(self._publisher.idle_streams(idle_since))
            self._relay_soon.set()

    def _expire(self, streams: list[str]) -> None:
        if streams and self._settings.worker.expire_after is not None:
            self._processor.expire(streams, self._lag.caught_up_at - self._settings.worker.expire_after)

    def problem(self) -> str | None:
        """What is holding up a running session, if anything that a restart could cure."""
        topic, seconds = self._outbox.longest_wait()
        if seconds > _STUCK_WRITE_SECONDS:
            return f"Kafka has not confirmed a write to {topic} for {seconds:.0f} s"
        if not (self._lag.moving or self._awaiting_schemas):
            return "there are events to read, but none arrive"
        return None
