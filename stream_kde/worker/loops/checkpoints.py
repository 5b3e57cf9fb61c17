"""The order of a checkpoint, which is all that exactly-once counting rests on.

1. Note how far each partition has been applied, and which partial estimates have changed.
2. Write those, a slice at a time. Reading goes on, so each carries its own position, at or past the one noted.
   With windows, Kafka must first confirm the slice's window records, and the pieces of states that are too large.
3. Wait for the broker to confirm them, and the rejected records too.
4. Write the noted offsets to the changelog, and wait again.
5. Remove the keys of earlier owners, and commit the offsets to the consumer group, for the sake of lag monitors.

Recovery reads again from the offsets of step 4, and skips for each partial estimate what comes before its position. So
the worker may die, or this task be cancelled, at any point. If the state is to outlast a rebalance, though, `finish`
must have returned: it breaks a checkpoint off only between slices, where all that was marked as saved has been sent.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Mapping

from aiokafka import errors

from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.records import TopicPartition, Write
from stream_kde.worker.core.state import State
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.pacing import Budget, in_turns, wait_for
from stream_kde.worker.loops.windows import WindowLoop
from stream_kde.worker.transport.outbox import Outbox

# Of the worker's time.
_SHARE = 0.1
_SHARE_WHEN_IDLE = 0.6
# What sending is taken to cost while events arrive. At the usual share, it holds the changelog to about 5 MB/s.
_SECONDS_PER_BYTE = 1 / 50e6
_COMMIT_SECONDS = 3


class Checkpoints:
    def __init__(
        self, context: Context, state: State, outbox: Outbox, processor: Processor, lag: Lag, windows: WindowLoop | None
    ) -> None:
        self._context, self._state, self._outbox = context, state, outbox
        self._processor, self._lag, self._windows = processor, lag, windows
        self._topic = context.transport.names.changelog
        self._committed: dict[TopicPartition, int] = {}
        self._hurry, self._finishing = asyncio.Event(), False
        self._budget = Budget(
            lambda: _SHARE_WHEN_IDLE if lag.idle else _SHARE, self._hurry, context.transport.delivering
        )
        self._taking = asyncio.Lock()

    async def begin(self, progress: Mapping[TopicPartition, Progress]) -> None:
        """From here on this fencing token outranks the last owner's, whatever that one may still write."""
        await self._save_progress({**self._audited(), **progress})
        self._context.status.saved()

    def hurry(self) -> None:
        """Have the next checkpoint come now."""
        self._hurry.set()

    async def run(self) -> None:
        started = time.monotonic()
        while True:
            await wait_for(self._hurry, started + self._context.settings.worker.checkpoint_interval - time.monotonic())
            if self._finishing:
                return
            started = time.monotonic()
            self._hurry.clear()
            if await self._take(None, lambda: self._finishing):
                await self._commit()

    async def finish(self, shards: Collection[int], seconds: float) -> None:
        """Once reading has stopped: save what there is time for of those shards, and have all confirmed."""
        self._finishing, deadline = True, time.monotonic() + seconds
        self.hurry()
        await self._take(self._state.shards.intersection(shards), lambda: time.monotonic() > deadline)
        if self._windows is not None:
            await self._windows.send()
        await self._outbox.settle()
        self._processor.note_reached()
        with contextlib.suppress(errors.IllegalStateError):  # the partitions may have gone since
            await self._commit()

    async def _take(self, shards: Collection[int] | None, break_off: Callable[[], bool]) -> bool:
        """Whether it was completed."""
        async with self._taking:
            started, audited = time.monotonic(), self._newly_audited(shards)
            await in_turns(self._processor.flushes())
            checkpoint, size = self._processor.checkpoint(shards), 0
            async for writes in self._budget.slices(checkpoint.partials):
                size += await self._write_slice(writes)
                if break_off():
                    return False
            await self._outbox.settle()
            size += await self._save_progress(checkpoint.progress | audited)
        self._context.status.saved()
        if size:
            self._context.status.checkpointed(time.monotonic() - started, size)
        return True

    def _audited(self) -> dict[TopicPartition, Progress]:
        return {} if self._windows is None else self._windows.progress()

    def _newly_audited(self, shards: Collection[int] | None) -> dict[TopicPartition, Progress]:
        """In those shards or in all. Ask before flushing, so that the checkpoint has all that the audit relied on."""
        return {
            place: progress
            for place, progress in self._audited().items()
            if (shards is None or place.partition in shards) and progress != self._state.progress.get(place)
        }

    async def _write_slice(self, writes: list[Write]) -> int:
        size = await self._write(self._state.take_pieces())
        if self._windows is not None:
            await self._windows.send()
        if size or self._windows is not None:
            await self._outbox.settle()
        size += await self._write(writes)
        if not self._lag.idle:
            self._budget.spend(size * _SECONDS_PER_BYTE)
        return size

    async def _save_progress(self, progress: Mapping[TopicPartition, Progress]) -> int:
        size = await self._write([self._state.save_progress(*item) for item in progress.items()])
        await self._outbox.settle()
        await self._write(self._state.tombstones(time.time()))
        await self._outbox.settle()
        return size

    async def _write(self, writes: list[Write]) -> int:
        if writes:
            # Had a source topic been recreated, this could hold the new one's records under the old one's offsets.
            await self._context.cluster.confirm()
            self._state.written(writes)
            await self._outbox.send(self._topic, writes)
        return sum(len(write.value or b"") for write in writes)

    async def _commit(self) -> None:
        stored = self._state.progress
        offsets = {source: stored[source].offset for source in self._processor.buffers if source in stored}
        if offsets and offsets != self._committed:
            # A rebalance may have begun, or the coordinator be gone. Neither is a reason to put off a checkpoint.
            with contextlib.suppress(errors.CommitFailedError, TimeoutError):
                await asyncio.wait_for(self._context.transport.commit(offsets), _COMMIT_SECONDS)
                self._committed = offsets
