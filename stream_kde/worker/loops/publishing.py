"""Driving the publisher: a round of snapshots each interval, and the traffic between workers."""

import asyncio
import logging
import time

from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.messages import Expire, decode_message
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.publishing.publisher import Output, Publisher
from stream_kde.worker.core.records import Records
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.freshness import Freshness
from stream_kde.worker.loops.pacing import Budget, in_turns, next_slice, wait_for
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.outbox import Outbox

# Of the worker's time.
_SHARE = 0.95  # reading goes first, so this is nearly all that it leaves
_SHARE_WHEN_BEHIND = 0.05
_SHARE_FOR_FIRST_TURNS = 0.25  # of the time that the changed streams took, if they left none

_LAST_TURNS_SECONDS = 0.5
_REMINDER_SECONDS = 30
_GENERATION = "generation"  # a snapshot record's header

log = logging.getLogger(__name__)


class PublishLoop:
    def __init__(self, context: Context, outbox: Outbox, processor: Processor, publisher: Publisher, lag: Lag) -> None:
        self._settings, self._names = context.settings.worker, context.transport.names
        self._outbox, self._processor, self._publisher, self._lag = outbox, processor, publisher, lag
        self._generation = publisher.placement.generation
        self._finishing, self._relay_soon = asyncio.Event(), asyncio.Event()
        self._budget = Budget(self._share, self._finishing, context.transport.delivering)
        self._remind_at = time.monotonic() + _REMINDER_SECONDS

    def _share(self) -> float:
        """It is no less during a checkpoint, which may spend most of its time waiting for the broker."""
        return _SHARE_WHEN_BEHIND if self._lag.behind else _SHARE

    def finish(self) -> None:
        """Have `run` return after one more round, made at full speed."""
        self._finishing.set()
        self._relay_soon.set()

    async def run(self) -> None:
        while not self._finishing.is_set():
            started = time.monotonic()
            due = started + self._settings.snapshot_interval
            await self._publish_changes()
            now = time.monotonic()
            await self._give_first_turns(max(due, now + (now - started) * _SHARE_FOR_FIRST_TURNS))
            await self._relay_until(due)
            self._report_silent_workers()
        await self._publish_changes()
        await self._give_first_turns(time.monotonic() + _LAST_TURNS_SECONDS, last=True)
        await self._outbox.settle()

    async def _publish_changes(self) -> None:
        if self._finishing.is_set() or not self._lag.behind:  # a backlog soon fills the buffers by itself
            await in_turns(self._processor.flushes())
        freshness = Freshness(self._processor, self._lag)
        async for outputs in self._budget.slices(self._publisher.changes(freshness.before_turn)):
            await self._send(outputs)
            await self._relay_until(0)

    async def _give_first_turns(self, due: float, last: bool = False) -> None:
        async for outputs in self._budget.slices(self._publisher.first_turns()):
            await self._send(outputs)
            if time.monotonic() > due or (self._finishing.is_set() and not last):
                break

    async def _relay_until(self, due: float) -> None:
        """Answer the other workers. One task sends all that is relayed, so shipments arrive in order."""
        while True:
            self._relay_soon.clear()
            work = self._publisher.urgent()
            while outputs := next_slice(work):
                await self._send(outputs)
                await asyncio.sleep(0)
            if time.monotonic() >= due or self._finishing.is_set():
                return
            await wait_for(self._relay_soon, due - time.monotonic())

    async def _send(self, outputs: list[Output]) -> None:
        headers = [(_GENERATION, b"%d" % self._generation)]
        await self._outbox.send(self._names.relay, [write for relayed, write in outputs if relayed])
        await self._outbox.send(self._names.snapshots, [write for relayed, write in outputs if not relayed], headers)

    def _report_silent_workers(self) -> None:
        if (shards := self._publisher.unheard) and time.monotonic() > self._remind_at:
            self._remind_at = time.monotonic() + _REMINDER_SECONDS
            log.warning("Snapshots wait for the workers with partitions %s to recover.", ", ".join(map(str, shards)))

    def hear(self, records: Records) -> None:
        """Take in a stretch of the relay topic."""
        expired = []
        for value in records.values:
            try:
                message = decode_message(value or b"")
            except ValueError as error:
                log.warning("Ignoring a record in %s that this release cannot read: %s", records.source, error)
                continue
            if message.generation != self._generation:
                continue
            if isinstance(message, Expire):
                expired.append(message.stream)
            else:
                self._publisher.receive(message)
        if expired:
            self._processor.expire(expired, self._idle_since())
        self._relay_soon.set()

    def audit(self, snapshots: Fetch, start: int) -> None:
        """A worker that wakes from a freeze may publish once more. Its snapshot must not be a stream's last."""
        others = snapshots.raw(self._outbox.past_own(snapshots.source, start))
        for record in (record for batch in others for record in batch):
            generation = dict(record.headers).get(_GENERATION) or b""
            if record.key and generation.isdigit() and int(generation[:19]) < self._generation:
                self._publisher.overwritten(record.key.decode(errors="replace"))

    async def keep_expiring(self) -> None:
        while self._settings.expire_after is not None:
            await asyncio.sleep(min(self._settings.expire_after / 4, 60))
            if idle := self._publisher.idle_streams(self._idle_since()):
                self._processor.expire(idle, self._idle_since())
                self._relay_soon.set()

    def _idle_since(self) -> float:
        """Counted from when reading last caught up, as a stream whose events wait to be read is not idle."""
        patience = self._settings.expire_after
        return 0.0 if patience is None else self._lag.caught_up_at - patience
