"""The order of a checkpoint, which is all that exactly-once counting rests on.

1. Note how far each partition has been applied, and which partial estimates have changed.
2. Write those, a slice at a time. Reading goes on, so each carries its own position, at or past the one noted.
   With windows, Kafka must first confirm the slice's window records, and the pieces of states that are too large.
3. Wait for the broker to confirm them, and the rejected records too.
4. Write the noted offsets to the changelog, and wait again.
5. Remove the keys of earlier owners, and commit the offsets to the consumer group, for the sake of lag monitors.

Recovery reads again from the offsets of step 4, and skips for each partial estimate what comes before its position. So
the worker may die, or this task be cancelled, at any point.
"""

import asyncio
import contextlib
import time
from collections.abc import Mapping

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
    def __init__(self, context: Context, state: State, outbox: Outbox) -> None:
        self._context, self._state, self._outbox = context, state, outbox
        self._topic = context.transport.names.changelog
        self._committed: dict[TopicPartition, int] = {}
        self._hurry, self._finishing = asyncio.Event(), False
        self.under_way = False

    async def begin(self, starts: Mapping[TopicPartition, Progress]) -> None:
        """From here on this fencing token outranks the last owner's, whatever that one may still write."""
        await self._save_progress(starts)
        self._context.status.saved()

    def hurry(self) -> None:
        """Have the next checkpoint come now."""
        self._hurry.set()

    def finish(self) -> None:
        """Have `run` return after one more checkpoint, taken at full speed."""
        self._finishing = True
        self.hurry()

    async def run(self, processor: Processor, lag: Lag, windows: WindowLoop | None) -> None:
        budget = Budget(lambda: _SHARE_WHEN_IDLE if lag.idle else _SHARE, self._hurry)
        last, started = False, time.monotonic()
        while not last:
            await wait_for(self._hurry, started + self._context.settings.worker.checkpoint_interval - time.monotonic())
            last, started = self._finishing, time.monotonic()
            if not last:
                self._hurry.clear()
            self.under_way = True
            size = await self._take(processor, budget, lag, windows)
            self.under_way = False
            self._context.status.saved()
            if size:
                self._context.status.checkpointed(time.monotonic() - started, size)
            await self._commit({source: self._state.progress[source].offset for source in processor.buffers})

    async def _take(self, processor: Processor, budget: Budget, lag: Lag, windows: WindowLoop | None) -> int:
        await in_turns(processor.flushes())
        checkpoint, size = processor.checkpoint(), 0
        audited = {} if windows is None else windows.progress()
        async for writes in budget.slices(checkpoint.partials):
            written = await self._write(self._state.take_pieces())
            if windows is not None:
                await windows.send()
            if written or windows is not None:
                await self._outbox.settle()
            written += await self._write(writes)
            if not lag.idle:
                budget.spend(written * _SECONDS_PER_BYTE)
            size += written
        await self._outbox.settle()
        return size + await self._save_progress(checkpoint.progress | audited)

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
            await self._outbox.send(self._topic, writes)
        return sum(len(write.value or b"") for write in writes)

    async def _commit(self, offsets: dict[TopicPartition, int]) -> None:
        if offsets != self._committed:
            # A rebalance may have begun, or the coordinator be gone. Neither is a reason to put off a checkpoint.
            with contextlib.suppress(errors.CommitFailedError, TimeoutError):
                await asyncio.wait_for(self._context.transport.commit(offsets), _COMMIT_SECONDS)
                self._committed = offsets
